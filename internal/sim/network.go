package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

func (w *world) latency() time.Duration {
	if w.chance(w.weather.straggle) {
		return w.upTo(30 * tick)
	}
	return w.upTo(w.weather.linkTime)
}

func (w *world) node(id string) *node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.id == id })]
}

// send delays each copy of a message on its own, which also reorders them. A
// copy may outlive its sender, and reach a later life of its receiver.
func (n *node) send(id string, m log.Message) {
	to, from := n.node(id), n.member
	n.checkSend(n, to, &m)
	var mark [10]byte
	binary.BigEndian.PutUint64(mark[:], uint64(n.now))
	mark[8], mark[9] = byte(m.Kind), byte(to.seat)
	_, _ = n.hash.Write(append(mark[:], m.Body...))

	if n.cut[n.seat][to.seat] || n.chance(n.weather.loss) {
		n.stats.Dropped++
		return
	}
	for more := true; more; more = n.chance(n.weather.duplication) {
		m := n.maybeCorrupt(n, to, m)
		n.after(n.latency(), func() {
			to.later(0, func() {
				if n.Trace != nil && m.Kind != log.KindBeat {
					n.tracef("%s → %s kind %d slot %d round %d phase %d value %s body %.8x", n.id, id, m.Kind, m.Slot, m.Round, m.Phase, m.Value, m.Body)
				}
				to.replica.Receive(from, &m)
			})
		})
	}
}
