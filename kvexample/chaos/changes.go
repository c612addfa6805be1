package main

import (
	"context"
	"slices"
)

const (
	// maxGrowth is how many members there may be beyond the number of founders.
	maxGrowth = 2
	// awayEpisodes is how many episodes have another algorithm, that of the switch included.
	awayEpisodes = 2
	// stayEpisodes is how many must then pass before the next switch.
	stayEpisodes = 10
)

var switchable = []string{"lastvoting", "chandratoueg", "twothirds", "onethirdrule", "uniformvoting", "ute", "ate"}

// add keeps to one witness, which is never a quorum at a size that survives a crash.
func (n *nemesis) add(context.Context) error {
	r := pick(n.random, []role{voter, voter, witness, nonVoter})
	if r == witness && n.hasWitness() {
		r = voter
	}
	if n.reshaping != nil || len(n.members) >= n.options.nodes+maxGrowth || r.votes() && !n.spend(n.budget.withVoters(1)) {
		return errNotNow
	}
	m, err := n.join(r)
	if err == nil {
		n.journal.note("add %v as a %s", m, r)
	}
	return err
}

// remove keeps at least as many members as there were founders.
func (n *nemesis) remove(ctx context.Context) error {
	m := n.victim(settled)
	if m == nil || n.reshaping != nil || len(n.where(settled)) <= n.options.nodes || m.role.votes() && !n.spend(n.budget.withVoters(-1)) {
		return errNotNow
	}
	m.leaving = true
	n.ask(ctx, "remove", change{ID: m.ID})
	return nil
}

func (n *nemesis) transfer(ctx context.Context) error {
	m := n.victim(func(m *member) bool { return m.role == voter && m.awake() && m.ID != n.leader })
	if m == nil {
		return errNotNow
	}
	n.ask(ctx, "transfer", change{ID: m.ID})
	return nil
}

func (n *nemesis) switchAway(ctx context.Context) error {
	others := slices.DeleteFunc(slices.Clone(switchable), func(name string) bool {
		return name == n.algorithm || !n.budget.withAlgorithm(name).sound()
	})
	if n.away > -stayEpisodes || len(others) == 0 {
		return errNotNow
	}
	n.away = awayEpisodes
	n.switchTo(ctx, pick(n.random, others))
	return nil
}

func (n *nemesis) switchTo(ctx context.Context, name string) {
	n.algorithm, n.budget, n.reconfigured = name, n.budget.withAlgorithm(name), true
	n.ask(ctx, "switch", change{Algorithm: name})
}

// snapshot has every node that can drop its log, so that one that is behind needs a transfer.
func (n *nemesis) snapshot(ctx context.Context) error {
	awake := n.where((*member).awake)
	if len(awake) == 0 {
		return errNotNow
	}
	n.journal.note("snapshot %v", awake)
	answers := make(chan error)
	for _, m := range awake {
		go func() { answers <- m.endpoint.admin(ctx, "snapshot", change{}) }()
	}
	for range awake {
		if err := <-answers; err != nil {
			n.journal.note("not confirmed: %v", err)
		}
	}
	return nil
}

// ask sends a change to any node. Amid faults it may fail; healing completes a removal or a switch.
func (n *nemesis) ask(ctx context.Context, route string, c change) {
	at := n.victim((*member).awake)
	if at == nil {
		n.journal.note("%s %s, once a node is up", route, c.ID+c.Algorithm)
		return
	}
	n.journal.note("%s %s, at %v", route, c.ID+c.Algorithm, at)
	if err := at.endpoint.admin(ctx, route, c); err != nil {
		n.journal.note("not confirmed: %v", err)
	}
}
