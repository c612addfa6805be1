package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	maxEpisodeFaults = 3
	// maxHold is the longest time from a fault to the next step. It is several failure timeouts.
	maxHold = 2500 * time.Millisecond
	maxCalm = time.Second
	// maxAim is how far into a burst of operations a fault may come.
	maxAim    = 8 * time.Millisecond
	pollEvery = 25 * time.Millisecond
)

// errNotNow says that a fault does not fit the state of the cluster, and that nothing was done.
var errNotNow = errors.New("the fault does not fit now")

// nemesis injects faults in episodes, and heals the cluster after each.
type nemesis struct {
	*cluster
	options *options
	journal *journal
	tally   *tally
	// probe is its own client, whose operations are in the history like any others.
	probe  *client
	random *rand.Rand

	deck      []fault
	silent    []link
	budget    budget
	algorithm string // that the cluster runs, or has been asked to
	leader    string // as of the last look
	// reconfigured says that the members or the algorithm may have changed since the last healing.
	reconfigured bool
	// reshaping is nil unless this episode has one.
	reshaping *reshaping
	// away is how many more episodes begin before the chosen algorithm returns.
	away int
}

func (n *nemesis) run(ctx context.Context) error {
	defer func() {
		if n.reshaping != nil {
			n.reshaping.abandon()
		}
	}()
	for end := time.Now().Add(n.options.duration); time.Now().Before(end); {
		began := time.Now()
		if err := n.episode(ctx); err != nil {
			return err
		}
		n.tally.algorithms[n.algorithm] += time.Since(began)
		if n.hasWitness() {
			n.tally.withWitness += time.Since(began)
		}
	}
	return nil
}

func (n *nemesis) episode(ctx context.Context) error {
	voters := len(n.where(func(m *member) bool { return m.role.votes() }))
	n.budget = budget{algorithms: []string{n.options.algorithm, n.algorithm}, fewest: voters, most: voters}
	if err := n.wait(ctx, upTo(n.random, maxCalm)); err != nil {
		return err
	}
	if err := n.lull(ctx); err != nil {
		return err
	}
	if n.away--; n.away == 0 {
		n.switchTo(ctx, n.options.algorithm)
		n.tally.faults["switch"]++
	}
	for range 1 + n.random.IntN(maxEpisodeFaults) {
		if err := n.inject(ctx); err != nil {
			return err
		}
		hold := upTo(n.random, maxHold)
		if n.random.IntN(3) == 0 {
			hold /= 50 // so that the next step meets the cluster in the midst of reacting
		}
		if err := n.wait(ctx, hold); err != nil {
			return err
		}
		if n.options.shards > 0 && n.random.IntN(4) == 0 {
			if err := n.visitQuiet(ctx, 1, false); err != nil {
				return err
			}
		}
	}
	began := time.Now()
	if err := n.heal(ctx); err != nil {
		return err
	}
	n.tally.healings, n.tally.slowestHeal = n.tally.healings+1, max(n.tally.slowestHeal, time.Since(began))
	return n.visitQuiet(ctx, min(maxVisits, 1+n.options.shards/8), true)
}

// inject deals from a shuffled deck, so that every kind of fault has its turn.
func (n *nemesis) inject(ctx context.Context) error {
	n.findLeader(ctx)
	asleep := n.asleep(ctx)
	if err := n.wait(ctx, n.probe.untilBurst()+upTo(n.random, maxAim)); err != nil {
		return err
	}
	for range 2 * len(n.options.faults) {
		if len(n.deck) == 0 {
			n.deck = slices.Clone(n.options.faults)
			n.random.Shuffle(len(n.deck), func(i, j int) { n.deck[i], n.deck[j] = n.deck[j], n.deck[i] })
		}
		f := n.deck[0]
		n.deck = n.deck[1:]
		if err := f.inject(n, ctx); !errors.Is(err, errNotNow) {
			n.tally.faults[f.name]++
			n.tally.asleep += asleep
			return err
		}
	}
	return nil
}

func (n *nemesis) findLeader(ctx context.Context) {
	for _, m := range n.where((*member).awake) {
		if st, err := m.endpoint.status(ctx); err == nil && st.Coordinator != "" {
			n.leader = st.Coordinator
			return
		}
	}
}

// victim chooses among the members that fit, and favours the coordinator. It returns nil if none does.
func (n *nemesis) victim(fits func(*member) bool) *member {
	members := n.where(fits)
	if len(members) == 0 {
		return nil
	}
	if i := slices.IndexFunc(members, func(m *member) bool { return m.ID == n.leader }); i >= 0 && n.random.IntN(3) == 0 {
		return members[i]
	}
	return pick(n.random, members)
}

// wait watches the nodes meanwhile.
func (n *nemesis) wait(ctx context.Context, d time.Duration) error {
	for end := time.Now().Add(d); ; {
		if err := n.each((*member).watch); err != nil || !time.Now().Before(end) {
			return err
		}
		if err := sleep(ctx, min(pollEvery, time.Until(end))); err != nil {
			return err
		}
	}
}
