package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// retryPatience is how long a healing waits for one node to complete a change of members.
const retryPatience = 5 * time.Second

// reshaping is a change of several members, from its request until the next healing.
type reshaping struct {
	changes []api.MemberChange
	// total says that no member stays.
	total bool
	// abandon ends the first request, which goes on beside the faults that follow.
	abandon  func()
	patience time.Duration
}

func (n *nemesis) change(ctx context.Context) error { return n.reshape(ctx, n.random.IntN(3)) }

func (n *nemesis) replaceAll(ctx context.Context) error { return n.reshape(ctx, len(n.members)) }

// reshape replaces some members with standbys and deals the roles anew, all in one call.
// The number of voters stays, and so does the budget.
func (n *nemesis) reshape(ctx context.Context, replaced int) error {
	at := n.victim((*member).awake)
	if at == nil || n.reshaping != nil || len(n.where(settled)) < len(n.members) {
		return errNotNow
	}
	old, roles := slices.Clone(n.members), n.dealRoles()
	n.random.Shuffle(len(old), func(i, j int) { old[i], old[j] = old[j], old[i] })
	var changes []api.MemberChange
	for i, m := range old {
		switch {
		case i < replaced:
			successor, err := n.standBy(roles[i])
			if err != nil {
				return err
			}
			m.leaving = true
			changes = append(changes, api.MemberChange{ID: m.ID, Role: "removed"},
				api.MemberChange{ID: successor.ID, Role: string(roles[i]), Addr: successor.advertise})
		case m.role != roles[i]:
			m.role = roles[i]
			changes = append(changes, api.MemberChange{ID: m.ID, Role: string(m.role)})
		}
	}
	if len(changes) == 0 {
		return errNotNow
	}
	n.journal.note("change %v, at %v", changes, at)
	ctx, cancel := context.WithCancel(ctx)
	var asking sync.WaitGroup
	asking.Go(func() {
		if err := at.endpoint.changeMembers(ctx, changes); err != nil {
			n.journal.note("not confirmed: %v", err)
		} else {
			n.journal.note("the members have changed")
		}
	})
	n.reshaping = &reshaping{changes, replaced == len(old), func() { cancel(); asking.Wait() }, retryPatience}
	return nil
}

// dealRoles returns the present roles in any order. Half the time, it turns the witness
// into a full voter, or one of those into a witness if there is none.
func (n *nemesis) dealRoles() (roles []role) {
	for _, m := range n.members {
		roles = append(roles, m.role)
	}
	n.random.Shuffle(len(roles), func(i, j int) { roles[i], roles[j] = roles[j], roles[i] })
	if n.random.IntN(2) == 0 {
		return roles
	}
	if i := slices.Index(roles, witness); i >= 0 {
		roles[i] = voter
	} else {
		roles[slices.Index(roles, voter)] = witness
	}
	return roles
}

// completeReshaping repeats the change at any node. It leaves out the removals that the node
// knows to be done, as those IDs are unknown once the cluster has changed again.
func (n *nemesis) completeReshaping(ctx context.Context) error {
	at := pick(n.random, n.where((*member).awake))
	st, err := at.endpoint.status(ctx)
	// A node that has left the first shard may still be needed to change the others.
	if err != nil || st.Coordinator == "" && (st.Shards == nil || len(st.Shards.Coordinators) == 0) {
		return notYet("node %s has no coordinator with which to change the members; error: %v", at.ID, err)
	}
	changes := slices.DeleteFunc(slices.Clone(n.reshaping.changes), func(c api.MemberChange) bool {
		return c.Role == "removed" && !slices.ContainsFunc(st.Members, func(m api.Member) bool { return m.ID == c.ID })
	})
	ctx, cancel := context.WithTimeout(ctx, n.reshaping.patience)
	defer cancel()
	if err := at.endpoint.changeMembers(ctx, changes); err != nil {
		// A request that is given up loses what the new members have fetched, and many shards take longer than one.
		if ctx.Err() != nil && n.options.shards > 0 {
			n.reshaping.patience *= 2
		}
		n.journal.note("not confirmed: %v", err)
		return notYet("%v", err)
	}
	return nil
}

// dismiss stops a removed node that need not exit by itself, once it has served no read.
func (n *nemesis) dismiss(ctx context.Context, m *member) error {
	a, err := m.endpoint.try(ctx, "unused", request{Verb: get}, false)
	if err == nil && a.conclusive() {
		return notYet("node %s has been removed, and still serves reads", m.ID)
	}
	return errors.Join(err, m.kill(), n.forget(m))
}
