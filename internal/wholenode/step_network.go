package wholenode

import (
	"slices"
	"time"

	"github.com/heardof/heardof/internal/memnet"
)

// eachLink lets change alter each direction between two members.
func (w *world) eachLink(change func(from, to *member, l *memnet.Link)) {
	for _, from := range w.members {
		for _, to := range w.others(from) {
			was := w.network.Link(from.host, to.host)
			l := was
			if change(from, to, &l); l != was {
				w.network.SetLink(from.host, to.host, l)
			}
		}
	}
}

func (w *world) cut(from, to *memnet.Host) { w.network.SetLink(from, to, memnet.Link{Cut: true}) }

// heal ends all cuts between members. Slow links stay slow.
func (w *world) heal() {
	healed := false
	w.eachLink(func(_, _ *member, l *memnet.Link) {
		healed = healed || l.Cut || l.CutLanes != 0
		l.Cut, l.CutLanes = false, 0
	})
	if healed {
		w.trace.act("heal the network")
	}
}

func (w *world) slowestDelay() (slowest time.Duration) {
	w.eachLink(func(_, _ *member, l *memnet.Link) { slowest = max(slowest, l.Delay) })
	return max(slowest, w.delay)
}

// partition cuts some members off from the rest, both ways or one.
func (w *world) partition() bool {
	first := w.victim()
	side := append([]*member{first}, shuffled(w.dice, w.others(first))[:w.IntN(len(w.members)/2)]...)
	way := pick(w.dice, "both ways", "both ways", "outward", "inward")
	w.trace.act("cut off %v, %s", side, way)
	w.eachLink(func(from, to *member, l *memnet.Link) {
		leaves, enters := slices.Contains(side, from), slices.Contains(side, to)
		l.Cut = leaves != enters && (leaves && way != "inward" || enters && way != "outward")
	})
	return true
}

// shapeNetwork leaves all members connected, but not each to each.
func (w *world) shapeNetwork() bool {
	order := shuffled(w.dice, w.members)
	shape := pick(w.dice, "line", "ring", "hub", "one cut link")
	if shape == "one cut link" {
		c := w.coordinator()
		order = append([]*member{c}, shuffled(w.dice, w.others(c))...)
	}
	w.trace.act("shape the network: %s, in the order %v", shape, order)
	w.eachLink(func(from, to *member, l *memnet.Link) {
		i, j := slices.Index(order, from), slices.Index(order, to)
		first, distance := min(i, j), max(i, j)-min(i, j)
		switch shape {
		case "line":
			l.Cut = distance != 1
		case "ring":
			l.Cut = distance != 1 && distance != len(order)-1
		case "hub":
			l.Cut = first != 0
		default:
			l.Cut = first == 0 && distance == 1
		}
	})
	return true
}

// cutBulkLanes stops a member's batches and votes, to one peer or all, while its heartbeats go on.
func (w *world) cutBulkLanes() bool {
	m := w.victim()
	peers := pick(w.dice, w.others(m), w.some(w.others(m)))
	inward, handshakes := w.chance(0.4), w.chance(0.5)
	w.trace.act("cut the bulk lanes from %s to %v; inward too %t, handshakes pass %t", m.id, peers, inward, handshakes)
	w.eachLink(func(from, to *member, l *memnet.Link) {
		if from == m && slices.Contains(peers, to) || inward && to == m && slices.Contains(peers, from) {
			l.CutLanes, l.PassHandshakes = memnet.Bulk, handshakes
		}
	})
	return true
}

// slowLinks puts some members far away, behind links of 2 or 8 Mbit/s, for the rest of the run.
func (w *world) slowLinks() bool {
	far, rate := pick(w.dice, w.members, w.some(w.members)), pick(w.dice, 250_000, 1_000_000)
	w.trace.act("slow the links of %v to %v and %d bytes a second", far, w.longestDelay(), rate)
	w.eachLink(func(from, to *member, l *memnet.Link) {
		if slices.Contains(far, from) || slices.Contains(far, to) {
			l.Delay, l.Rate = w.longestDelay(), rate
		}
	})
	return true
}

func (w *world) resetConnections() bool {
	for range 1 + w.IntN(4) {
		m := w.victim()
		peers := w.some(w.others(m))
		w.trace.act("reset the connections between %s and %v", m.id, peers)
		for _, peer := range peers {
			w.network.Reset(m.host, peer.host)
		}
		w.linger(1)
	}
	return true
}
