package sim

import (
	"encoding/binary"
	"time"

	"github.com/heardof/heardof/log"
)

// tagSize is the length of the serial number that makes each command unique.
const tagSize = 4

// maxWaiting bounds the commands at a node that cannot propose them.
const maxWaiting = 8

// runClients proposes and reads at random nodes until the given time.
func (w *world) runClients(until time.Duration) {
	if w.now >= until {
		return
	}
	if w.now < w.quietUntil {
		w.after(w.quietUntil-w.now, func() { w.runClients(until) })
		return
	}
	n := pick(w, w.present()...)
	n.later(0, func() {
		if w.chance(0.3) {
			n.wantRead = true
		} else {
			n.newCommand()
		}
	})
	pause := w.weather.thinkTime
	if w.chance(0.4) {
		pause = w.weather.diskTime // bursts fill the pipeline
	}
	w.after(w.upTo(pause), func() { w.runClients(until) })
}

func (n *node) newCommand() {
	if len(n.waiting)+len(n.submitting) >= maxWaiting {
		return
	}
	cmd := binary.BigEndian.AppendUint32(nil, uint32(len(n.history.issued)))
	if n.Command != nil {
		cmd = append(cmd, n.Command(n.rng)...)
	}
	cmd = append(cmd, make([]byte, n.padding)...)
	c := log.Command{Data: cmd}
	if !n.history.calm && n.chance(0.3) { // from few keys, so that many are retries
		c.Key = log.Key{1, byte(n.rng.IntN(keysInUse))}
	}
	n.history.issued = append(n.history.issued, issued{command: string(cmd), key: c.Key})
	if n.orders(&c) {
		n.submitting = append(n.submitting, c)
	} else {
		n.waiting = append(n.waiting, c)
	}
}

// submit hands the replica what clients are waiting with, as package rsm does.
func (n *node) submit() {
	for len(n.waiting) > 0 && n.replica.CanPropose() {
		count := 1 + n.rng.IntN(len(n.waiting))
		n.proposed[n.replica.Propose(n.waiting[:count])] = n.waiting[:count]
		n.waiting = n.waiting[count:]
	}
	n.submitInOrder()
	if n.wantRead {
		if ticket, ok := n.replica.Read(); ok {
			n.wantRead, n.reading[ticket] = false, uint64(len(n.history.commands))
		}
	}
}

// answered reports whether no client waits at the node.
func (n *node) answered() bool {
	return len(n.waiting)+len(n.submitting) == 0 && !n.termless() && len(n.proposed) == 0 && !n.wantRead && len(n.reading) == 0 && len(n.requests) == 0
}
