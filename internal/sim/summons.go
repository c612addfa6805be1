package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// In some runs the founders are standbys, as with rsm's Found and StandbyAfterRemoval. The callers
// begin the founding at each start that has no cluster, and the others take part when they hear of it.

// drawCallers picks from one to all of the founders, in a quarter of the runs.
func (w *world) drawCallers() {
	if w.callers = nil; w.Seed%4 != 3 {
		return
	}
	for _, i := range w.rng.Perm(w.Nodes)[:pick(w, 1, 1+w.rng.IntN(w.Nodes))] {
		w.callers = append(w.callers, w.founders[i])
	}
}

func (n *node) foundsAsStandby() bool { return n.callers != nil && n.mode == log.Found }

// summon turns a founder's settings into those of a standby.
func (n *node) summon(cfg *log.Config) {
	if !n.foundsAsStandby() {
		return
	}
	if cfg.Summons, n.heard = n.heard, nil; slices.Contains(n.callers, n.id) {
		cfg.Summons = &log.Invitation{Places: []log.Place{{Member: log.Member{ID: n.id}, Role: log.Voter}}}
		for _, id := range cfg.Founders {
			cfg.Summons.Addresses = append(cfg.Summons.Addresses, log.Address{Member: log.Member{ID: id}, Addr: id})
		}
	}
	cfg.Mode, cfg.Founders = log.Standby, nil
}

// heedSummons starts the replica again as a founder. Only that start knows of the summons.
func (n *node) heedSummons() {
	life, summons := n.life, n.status.Summons
	if summons == nil || !n.foundsAsStandby() {
		return
	}
	n.after(n.upTo(tick), func() {
		if n.life == life && n.status.Cluster.IsZero() {
			n.tracef("%s is recruited by %s", n.id, summons.Places[0].Member.ID)
			n.stats.Recruits++
			n.crash()
			n.heard = summons
			n.start()
		}
	})
}

// callTwice has two standbys begin foundings that share members. One list has a stranger, and the
// other has that list's caller, so neither may form, whichever the rest hear of first.
func (w *world) callTwice() {
	order, callers := w.rng.Perm(w.Nodes), w.callers
	odd, other, founders := w.nodes[order[0]], w.nodes[order[1]], slices.Clone(w.founders)
	founders[order[w.Nodes-1]] = stranger
	w.tracef("%s calls the founders %s, and %s the right ones", odd.id, founders, other.id)
	w.stats.OtherMembers++
	w.callers, odd.mistake = []string{odd.id, other.id}, func(c *log.Config) { c.Founders = founders }
	w.demandObjection([]*node{other}, "disagree on the members")
	for _, n := range w.nodes {
		n.crash()
	}
	w.callers, odd.mistake = callers, nil
}

// standsByAtOnce reports whether a removed node waits to be added again though nobody plans that yet.
func (n *node) standsByAtOnce() bool {
	sameID := func(other *node) bool { return other.id == n.id }
	return n.callers != nil && n.roomy() && !n.history.latest().hasID(n.id) && !slices.ContainsFunc(n.present(), sameID)
}
