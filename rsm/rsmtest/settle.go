package rsmtest

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
)

const pollEvery = 2 * time.Millisecond

// Settle waits until some nodes have taken in all that the test has done, and returns
// the ID of their coordinator. They are then ready, have one coordinator and the same
// members, and reach just those members that run on their side of any partition.
//
// With no IDs it waits for every node that runs, but for one on standby that has not been
// added. Under a partition, name nodes on the side that has a quorum. It fails the test
// after a minute, and says what is missing.
func (c *Cluster[N, S]) Settle(ids ...string) (coordinator string) {
	c.t.Helper()
	var named []*machine[N, S]
	if len(ids) > 0 {
		named = c.some("Settle", ids)
	}
	for began := time.Now(); ; time.Sleep(pollEvery) {
		machines, err := c.awaited(named)
		if err != nil {
			c.t.Fatalf("rsmtest: the cluster cannot settle: %v", err)
		}
		if coordinator, err = c.settled(machines); err == nil {
			return coordinator
		}
		if limit := machines[0].patience(); time.Since(began) > limit {
			c.t.Fatalf("rsmtest: the cluster has not settled in %v: %v", limit, err)
		}
	}
}

// awaited returns the nodes to wait for, or why no wait can help.
func (c *Cluster[N, S]) awaited(machines []*machine[N, S]) ([]*machine[N, S], error) {
	if machines == nil {
		for _, m := range c.machines {
			if m.running() && !c.standsBy(m) || m.failure() != nil {
				machines = append(machines, m)
			}
		}
	}
	if len(machines) == 0 {
		return nil, errors.New("no node runs")
	}
	for _, m := range machines {
		switch {
		case !m.running():
			return nil, fmt.Errorf("%q has stopped: %w", m.id, m.node.Err())
		case m.side != machines[0].side:
			return nil, fmt.Errorf("a partition is between %q and %q; call Heal, or name nodes of one side", machines[0].id, m.id)
		}
	}
	return machines, nil
}

// standsBy reports whether m is on standby, and no running node has it as a member.
func (c *Cluster[N, S]) standsBy(m *machine[N, S]) bool {
	return m.cfg.Standby && !slices.ContainsFunc(c.machines, func(other *machine[N, S]) bool {
		return other.running() && slices.ContainsFunc(other.node.Status().Members, func(member rsm.Member) bool { return member.ID == m.id })
	})
}

// settled returns the nodes' coordinator, or what they have yet to do.
func (c *Cluster[N, S]) settled(machines []*machine[N, S]) (string, error) {
	reaches := func(id string) bool {
		return slices.ContainsFunc(c.machines, func(m *machine[N, S]) bool { return m.id == id && m.running() && m.side == machines[0].side })
	}
	first := machines[0].node.Status()
	for _, m := range machines {
		st := m.node.Status()
		if err := obstacle(&st, reaches); err != nil {
			return "", fmt.Errorf("%q %w", m.id, err)
		}
		if st.Coordinator != first.Coordinator {
			return "", fmt.Errorf("%q follows %q, and %q follows %q", first.ID, first.Coordinator, m.id, st.Coordinator)
		}
		if !slices.EqualFunc(st.Members, first.Members, func(a, b rsm.Member) bool { return a.ID == b.ID && a.Voter == b.Voter }) || st.Spare != first.Spare {
			return "", fmt.Errorf("%q and %q differ on the members, or on which of them can vote", first.ID, m.id)
		}
	}
	return first.Coordinator, nil
}

// obstacle says what keeps one node from having settled, as a sentence with no subject.
func obstacle(st *rsm.Status, reaches func(id string) bool) error {
	switch {
	case !st.Ready && st.Problem != nil:
		return fmt.Errorf("is not ready: %w", st.Problem)
	case len(st.Awaited) > 0:
		return fmt.Errorf("awaits the founders %q; each node must be opened with the Listener and Dial of its Config", st.Awaited)
	case st.Cluster == "":
		return errors.New("belongs to no cluster")
	case st.Spare < 0:
		return errors.New("reaches no quorum")
	case !reaches(st.Coordinator):
		return errors.New("has no coordinator that runs and is in reach")
	case !st.Ready:
		return errors.New("is not ready")
	}
	for _, m := range st.Members {
		switch should := reaches(m.ID); {
		case should && !m.Reachable:
			return fmt.Errorf("does not reach %q", m.ID)
		case !should && m.Reachable:
			return fmt.Errorf("has not noticed that %q is gone", m.ID)
		case should && m.Joining:
			return fmt.Errorf("has %q as a member that is still joining", m.ID)
		}
	}
	return nil
}
