package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// errNotYet marks what a healed cluster must get over in time.
var errNotYet = errors.New("not yet")

func notYet(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errNotYet, fmt.Sprintf(format, args...))
}

// heal ends all faults, and demands that every member is back in its place and serves.
func (n *nemesis) heal(ctx context.Context) error {
	n.journal.note("heal")
	n.silent = nil
	if err := n.network.cut(nil); err != nil {
		return err
	}
	for _, m := range n.where(func(m *member) bool { return m.paused }) {
		m.paused = false
		if err := m.signal(resumeSignal); err != nil {
			return err
		}
	}
	if err := n.startAll(n.where(func(m *member) bool { return !m.up })); err != nil {
		return err
	}
	deadline := time.Now().Add(n.options.healTimeout)
	if n.reshaping != nil {
		n.reshaping.abandon()
		if err := n.demand(ctx, deadline, func() error { return n.completeReshaping(ctx) }); err != nil {
			return err
		}
	}
	n.reconfigured = n.reconfigured || n.reshaping != nil || len(n.where(settled)) < len(n.members)
	staying := n.where(func(m *member) bool { return !m.leaving })
	for _, m := range n.where(func(m *member) bool { return m.leaving }) {
		if err := n.demand(ctx, deadline, func() error { return n.seeOff(ctx, m, pick(n.random, staying)) }); err != nil {
			return err
		}
	}
	// Only when all have their places can each show that it has left the old configurations behind.
	for _, test := range []func(context.Context, *member) error{n.inPlace, n.serves} {
		for _, m := range staying {
			if err := n.demand(ctx, deadline, func() error { return test(ctx, m) }); err != nil {
				return err
			}
		}
	}
	for _, m := range staying {
		m.fresh = false
	}
	n.reshaping, n.reconfigured = nil, false
	n.journal.note("healed: %v run %s", staying, n.algorithm)
	return nil
}

// demand repeats a test for as long as it says errNotYet.
func (n *nemesis) demand(ctx context.Context, deadline time.Time, test func() error) error {
	for {
		err := test()
		if !errors.Is(err, errNotYet) {
			return err
		}
		if failure := n.wait(ctx, pollEvery); failure != nil {
			return failure
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("no progress within %v of healing: %w", n.options.healTimeout, err)
		}
	}
}

// seeOff completes a removal, after which the node must exit by itself or stand by. If it
// has missed the replacement of all members, it may know nobody who could tell it.
func (n *nemesis) seeOff(ctx context.Context, m, at *member) error {
	if !m.up {
		return n.forget(m)
	}
	if st, err := m.endpoint.status(ctx); err == nil && st.Standby || n.reshaping != nil && n.reshaping.total {
		return n.dismiss(ctx, m)
	}
	err := at.endpoint.admin(ctx, "remove", change{ID: m.ID})
	return notYet("node %s has not exited; asked to remove it, node %s gives the error %v", m.ID, at.ID, err)
}

// inPlace tests that a node's present directory is a member, in the role that it should have.
func (n *nemesis) inPlace(ctx context.Context, m *member) error {
	st, err := m.endpoint.status(ctx)
	if err != nil {
		return notYet("%v", err)
	}
	var totals struct{ Installs, Repairs int }
	if err := json.Unmarshal(st.Totals, &totals); err != nil {
		return fmt.Errorf("the totals of node %s: %w", m.ID, err)
	}
	n.tally.installs, m.installs = n.tally.installs+totals.Installs-m.installs, totals.Installs
	same := func(theirs api.Member) bool {
		return slices.ContainsFunc(n.members, func(ours *member) bool { return ours.ID == theirs.ID && ours.role == role(theirs.Role) })
	}
	switch {
	case st.Divergence != "":
		return fmt.Errorf("node %s reports divergence: %s", m.ID, st.Divergence)
	case totals.Repairs > 0:
		return fmt.Errorf("node %s has repaired its directory, which nothing had damaged", m.ID)
	case !st.Ready && st.Shards != nil:
		return notYet("node %s is not ready. %v", m.ID, st.Shards)
	case !st.Ready:
		return notYet("node %s is not ready", m.ID)
	case len(st.Members) != len(n.members) || len(slices.DeleteFunc(slices.Clone(st.Members), same)) > 0:
		return notYet("node %s has the members %+v", m.ID, st.Members)
	}
	return nil
}

// serves tests that a node takes a write and a read, unless it is a witness. The switch comes first as a barrier:
// even one that changes nothing ends only when all changes that are decided have taken effect there.
// It would wake every shard, so with shards it is left out where nothing can have changed.
func (n *nemesis) serves(ctx context.Context, m *member) error {
	if n.reconfigured || n.options.shards == 0 {
		if err := m.endpoint.admin(ctx, "switch", change{Algorithm: n.algorithm}); err != nil {
			return notYet("%v", err)
		}
	}
	for _, v := range []verb{put, get} {
		a, err := n.probe.operate(ctx, m.endpoint, v, false)
		if err != nil {
			return err
		}
		if m.role == witness && a.conclusive() {
			return fmt.Errorf("the witness %s has served a %s", m.ID, v)
		}
		if m.role != witness && a.Outcome != done {
			return notYet("a %s at node %s ends as %q", v, m.ID, a.Outcome)
		}
	}
	if st, err := m.endpoint.status(ctx); err != nil || st.Shards != nil && st.Shards.Uneven > 0 {
		return notYet("node %s has the shards %v; error: %v", m.ID, st.Shards, err)
	}
	return n.inPlace(ctx, m)
}
