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

// node returns the latest directory of an ID.
func (w *world) node(id string) *node {
	for _, n := range slices.Backward(w.nodes) {
		if n.id == id {
			return n
		}
	}
	return nil
}

func (w *world) nodeOf(m log.Member) *node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.member == m })]
}

// addressee returns the node that a message for an ID goes to. Where several have
// the ID, that is the one whose address n holds, or the one that it answers.
func (n *node) addressee(id string, m *log.Message) *node {
	if answered := n.starts[m.Session]; answered != nil && answered.id == id && (m.Kind == log.KindRejected || m.Kind == log.KindRolledBack) {
		return answered
	}
	var best *node
	bestScore := -1
	for _, to := range n.nodes {
		if to.id != id {
			continue
		}
		var score int
		switch {
		case !to.up():
		case m.To == 0:
			score = 1 + n.rng.IntN(4)
		case to.status.Self.Incarnation != m.To:
			score = 1
		case slices.ContainsFunc(n.status.Peers, func(p log.PeerStatus) bool { return p.Member == to.status.Self && p.Addr == to.addr }):
			score = 4
		case to.member.ID != "":
			score = 3
		default:
			score = 2
		}
		if score >= bestScore {
			best, bestScore = to, score
		}
	}
	return best
}

// present returns the nodes that are not gone for good.
func (w *world) present() []*node {
	if present := slices.DeleteFunc(slices.Clone(w.nodes), isGone); len(present) > 0 {
		return present
	}
	return w.nodes
}

// finds reports whether n knows where to is. All know where a node first was.
func (n *node) finds(to *node) bool {
	return to.addr == to.id || (to.up() && n.met[to.number] == to.life) ||
		slices.ContainsFunc(n.status.Peers, func(p log.PeerStatus) bool { return p.Member.ID == to.id && p.Addr == to.addr })
}

// send delays each copy of a message on its own, which also reorders them. A
// copy may outlive its sender, and reach a later life of its receiver.
func (n *node) send(id string, m log.Message) {
	to, from, life, addr := n.addressee(id, &m), n.status.Self, n.life, n.addr
	if to == nil && id == stranger {
		return
	}
	author, reader := n, to
	if m.Detour != nil {
		author, reader = n.starts[m.Life.Session], n.nodeOf(m.Detour.To)
		n.stats.Detours++
	}
	if author == n && (m.Detour == nil || m.Detour.Hops == 0) {
		n.checkSend(n, reader, &m)
	}
	var mark [10]byte
	binary.BigEndian.PutUint64(mark[:], uint64(n.now))
	mark[8], mark[9] = byte(m.Kind), byte(to.number)
	_, _ = n.hash.Write(append(mark[:], m.Body...))

	if n.cut[n.number][to.number] || (n.clogged[n.number][to.number] && !m.Urgent()) || !n.finds(to) || to.misses(&m) || n.chance(n.weather.loss) {
		n.stats.Dropped++
		return
	}
	deliver := func() {
		m := m
		if n.chance(n.weather.garbling) {
			m = n.garble(m)
		} else if to == reader {
			m = n.maybeCorrupt(author, to, m)
		}
		if n.Trace != nil && m.Kind != log.KindBeat && m.Kind != log.KindRoster {
			n.tracef("%s → %s kind %d epoch %d slot %d round %d phase %d value %s body %.8x", n.id, id, m.Kind, m.Epoch, m.Slot, m.Round, m.Phase, m.Value, m.Body)
		}
		if addr == n.addr && to.met[n.number] != life {
			to.met[n.number] = life
			to.replica.Locate(from, addr)
		}
		if to.watched && n.life == life {
			to.seen[n.number] = life // the replica may take it for connected now, so its next failure is news
		}
		to.replica.Receive(from, &m)
	}
	for more := true; more; more = n.chance(n.weather.duplication) {
		n.after(n.latency(), func() {
			if to.up() {
				to.handle(deliver)
			}
		})
	}
}
