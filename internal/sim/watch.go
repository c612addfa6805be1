package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// In some runs the replicas are watched, as a host's are. Each node's watch looks at the true state
// of the others and reports what has changed. It may be late, miss a short partition, or be wrong for a
// while. It never notices a clogged lane or an unknown address.

// watching is what one life's watch believes.
type watching struct {
	seen [maxNodes]*life // by number: those that it takes to be within reach
	// reported are the IDs that it has reported as disconnected, with the count of starts at that time.
	reported map[string]int
}

// disconnect tells the replica that an ID is disconnected, whether or not that is so.
func (n *node) disconnect(id string) {
	if n.replica.Disconnected(id); n.watched {
		n.tracef("%s is told that %s is disconnected", n.id, id)
		n.reported[id] = n.launches
	}
}

// keepWatch runs for as long as the node's present life does.
func (n *node) keepWatch() {
	life, delay := n.life, tick
	if !n.history.calm && n.chance(0.05) {
		delay = 20 * tick
	}
	n.after(n.upTo(2*delay), func() {
		if n.life == life && n.now >= n.pausedUntil {
			n.lookAround()
		}
		if n.life == life {
			n.keepWatch()
		}
	})
}

func (n *node) lookAround() {
	var reports []func()
	if n.status.Cluster.IsZero() && n.mode != log.Found {
		reports = append(reports, func() { n.replica.Introduce(pick(n.world, n.nodes...).id) })
	}
	ids := []string{stranger}
	for _, other := range n.nodes {
		if other.id != n.id && !slices.Contains(ids, other.id) {
			ids = append(ids, other.id)
		}
	}
	for _, id := range ids {
		if report := n.lookAt(id); report != nil {
			reports = append(reports, report)
		}
	}
	if len(reports) > 0 {
		n.handle(func() {
			for _, report := range reports {
				report()
			}
		})
	}
}

// lookAt returns what to tell the replica of an ID, or nil.
func (n *node) lookAt(id string) (report func()) {
	var reached *node
	broke := false
	for _, other := range n.nodes {
		if other.id != id {
			continue
		}
		var is *life
		if other.up() && other.pausedUntil < n.now+log.SuspectTicks*tick && !n.cut[n.number][other.number] && !n.cut[other.number][n.number] {
			is, reached = other.life, other
		}
		was := n.seen[other.number]
		n.seen[other.number], broke = is, broke || (was != nil && was != is)
	}
	switch since, lost := n.reported[id]; {
	case broke || (reached == nil && !lost):
		return func() { n.disconnect(id) }
	case reached == nil || !lost:
		return nil
	case reached.launch > since && reached.speaksTo(n) && n.chance(0.5):
		delete(n.reported, id) // only the group was missing there, and no link has come back
		return nil
	}
	delete(n.reported, id)
	return func() {
		n.tracef("%s is told that %s is connected", n.id, id)
		n.replica.Connected(id)
	}
}

// speaksTo reports whether a node that starts sends heartbeats to another without being asked.
func (n *node) speaksTo(other *node) bool {
	latest := n.history.latest
	return !n.status.Cluster.IsZero() && !n.twin && latest().has(n.member) && latest().has(other.member) &&
		slices.ContainsFunc(n.status.Peers, func(p log.PeerStatus) bool { return p.Member == other.member })
}
