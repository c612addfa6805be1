package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// The log's limits: how much may wait for the FSM, and in how many slots beyond
// that a replica takes part.
const (
	maxBacklog      = 1024
	maxBacklogBytes = 64 << 20
	window          = 64
)

// largeCommand is a size at which all the commands that wait at a node fit one bundle.
const largeCommand = log.BundleBytes/maxWaiting - tagSize

// backlog is the slots that wait for a node's FSM, and the bytes of their commands.
type backlog struct{ slots, bytes int }

func (b backlog) full() bool { return b.slots >= maxBacklog || b.bytes >= maxBacklogBytes }

// checkBacklog requires that no slot is added to a full backlog, and that a
// replica with one asks for Applied.
func (n *node) checkBacklog(out *log.Output) {
	for _, c := range out.Commits {
		if c.Read != 0 || c.Capture != nil || c.Restore != nil || c.Stateless {
			continue
		}
		if n.backlog.full() {
			n.violate("backpressure", "%s commits slot %d with %+v waiting for its FSM", n.id, c.Slot, n.backlog)
		}
		n.backlog.slots++
		for _, b := range c.Bundles {
			for _, cmd := range b.Commands() {
				n.backlog.bytes += len(cmd.Data)
			}
		}
	}
	if n.backlog.full() && !out.Backlogged {
		n.violate("backpressure", "%s has %+v waiting for its FSM, and does not say that it is backlogged", n.id, n.backlog)
	}
}

// stickFSM stops the FSM of one voter or of all, while a client writes more than
// a backlog holds. One must not hold up the others, even if it coordinates; all
// must stop the log. Afterwards they must catch up.
func (w *world) stickFSM(voters []*node) {
	w.weather = fair
	stuck, client := voters, pick(w, voters...)
	if w.chance(0.7) {
		stuck = []*node{pick(w, w.aCoordinator(), client)}
		client = pick(w, slices.DeleteFunc(slices.Clone(voters), func(n *node) bool { return n == stuck[0] })...)
	}
	for _, n := range stuck {
		w.tracef("%s's FSM sticks", n.id)
		n.fsmStuck = true
	}
	slots := maxBacklog
	if w.LargeBacklog {
		w.padding, slots = largeCommand, maxBacklogBytes/log.BundleBytes*maxWaiting
	}
	for end := len(w.history.slots) + slots + 2*window; len(w.history.slots) < end; {
		if !client.fsmStuck {
			w.writeAt(client)
		} else if !w.commitAt(client) {
			break
		}
	}
	for _, n := range stuck {
		w.checkHeld(n)
		n.fsmStuck = false
		n.later(0, n.applyAll)
	}
	w.demandProgress(always)
}

// outrunStuckFSM has a voter whose FSM is stuck fall behind the log again and
// again. Each snapshot that it is sent must not make room for another backlog.
func (w *world) outrunStuckFSM(voters []*node) {
	w.weather = fair
	stuck, client := voters[0], voters[1]
	stuck.fsmStuck = true
	for range 3 {
		for range maxBacklog * 2 / 5 {
			w.writeAt(client)
		}
		for _, n := range w.nodes {
			w.cut[stuck.number][n.number], w.cut[n.number][stuck.number] = true, true
		}
		w.runFor(2 * log.SuspectTicks * tick)
		w.writeAt(client)
		for _, n := range voters[1:] {
			n.ask(log.Request{Kind: log.Compact})
			w.writeAt(n)
		}
		w.mend()
		w.runFor(2 * log.SuspectTicks * tick)
	}
	stuck.fsmStuck = false
	stuck.later(0, stuck.applyAll)
	w.demandProgress(always)
}

func (w *world) writeAt(n *node) {
	n.newCommand()
	n.later(0, func() {})
	if !w.runUntil(patience, n.answered) {
		w.violate("progress", "%v after a write at %s, with another's FSM stuck:%s", patience, n.id, w.describe())
	}
}

// commitAt reports whether the log still moves when n proposes a command.
func (w *world) commitAt(n *node) bool {
	slots := len(w.history.slots)
	n.newCommand()
	n.later(0, func() {})
	return w.runUntil(8*log.SuspectTicks*tick, func() bool { return len(w.history.slots) > slots })
}

// checkHeld requires that a full backlog has held the window, as instances take memory too.
func (w *world) checkHeld(n *node) {
	switch {
	case n.backlog.slots == maxBacklog:
		w.stats.Backlogs++
	case n.backlog.bytes > maxBacklogBytes-log.BundleBytes: // the replica counts the bundles' headers too
		w.stats.LargeBacklogs++
	}
	decided := n.replica.Status().Decided
	if in := w.recording[decided+window+1]; in != nil && in.of[n] != nil {
		w.violate("backpressure", "%s is held at slot %d, but takes part in slot %d", n.id, decided, decided+window+1)
	}
}
