package wholenode

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/heardof/heardof/rsm"
)

// maxIDs is how many letters there are for IDs.
const maxIDs = 26

// reshuffle is a change of several members.
type reshuffle struct{ added, removed, flipped []*member }

// drawReshuffle replaces all members, or else some, and may swap a voter's role with a read replica's.
func (w *world) drawReshuffle() (r reshuffle) {
	if r.removed = w.some(w.members); w.chance(0.7) {
		r.removed = r.removed[:w.IntN(min(len(r.removed), 2)+1)]
	}
	for _, old := range r.removed {
		r.added = append(r.added, w.newStandby(old.replica))
	}
	stays := func(m *member) bool { return !slices.Contains(r.removed, m) }
	if len(w.members) < maxMembers && (len(r.added) == 0 || w.chance(0.3)) {
		r.added = append(r.added, w.newStandby(w.chance(0.5)))
	}
	voter, replica := w.one(stays, (*member).votes), w.one(stays, func(m *member) bool { return m.replica })
	if voter != nil && replica != nil {
		r.flipped = []*member{voter, replica}
	}
	return r
}

// newStandby returns a node that is no member yet.
func (w *world) newStandby(replica bool) *member {
	m := w.addMember(byStandby)
	w.members, m.replica = w.others(m), replica
	return m
}

func (r *reshuffle) changes() (all []rsm.MemberChange) {
	role := map[bool]rsm.Role{false: rsm.Voter, true: rsm.NonVoter}
	for _, m := range r.added {
		all = append(all, rsm.MemberChange{ID: m.id, Addr: m.host.Addr(port), Role: role[m.replica]})
	}
	for _, m := range r.flipped {
		all = append(all, rsm.MemberChange{ID: m.id, Role: role[!m.replica]})
	}
	for _, m := range r.removed {
		all = append(all, rsm.MemberChange{ID: m.id, Role: rsm.Removed})
	}
	return all
}

// changeMembers adds, removes and gives roles to several members at once, and then may wipe a
// newcomer or add a removed member again.
func (w *world) changeMembers() bool {
	if w.ids+maxMembers >= maxIDs {
		return false
	}
	w.settle()
	r := w.drawReshuffle()
	if len(r.changes()) == 0 {
		return false
	}
	w.carryOut(r)
	switch {
	case len(r.added) > 0 && w.chance(0.3):
		if m := r.added[0]; w.dispensable(m) {
			w.trace.act("wipe %s", m.id)
			w.exchange(m, w.emptyDirectory(byStandby))
			w.settle()
		}
	case len(r.removed) > 0 && len(w.members) < maxMembers && w.chance(0.5):
		m := r.removed[0]
		if m.shelf, m.dir.finds = nil, byStandby; !w.onDisk {
			m.dir = w.emptyDirectory(byStandby) // a node cannot set a Config.Store aside
		}
		w.carryOut(reshuffle{added: []*member{m}})
	}
	return true
}

// carryOut makes a change through any member, while a newcomer restarts or the coordinator fails.
func (w *world) carryOut(r reshuffle) {
	via, changes := w.one(), r.changes()
	for _, m := range r.removed {
		m.dir.intact.Store(false)
		m.process.unwatch() // it is about to stop by itself
	}
	for _, m := range r.added {
		w.start(m)
	}
	w.trace.act("change %v through %s", changes, via.id)
	ctx, cancel := context.WithTimeout(w.ctx, 2*w.patience())
	defer cancel()
	done, node, impatience := make(chan error, 1), via.process.node, w.upTo(w.timeout)
	w.background.Go(func() {
		hasty, cancel := context.WithTimeout(ctx, impatience)
		defer cancel()
		err := node.ChangeMembers(hasty, changes...)
		// While a node restarts there may be no live quorum. A caller that is gone has left it to the others.
		for err != nil && node.Err() == nil && pause(ctx, w.tick()) {
			err = node.ChangeMembers(ctx, changes...)
		}
		done <- err
	})
	if m := pick(w.dice, append(slices.Clone(r.added), w.coordinator())...); m != via && !slices.Contains(r.removed, m) && w.chance(0.6) {
		w.linger(1)
		w.stop(m)
		w.linger(2)
		w.start(m)
	}
	if err := <-done; err != nil && (!errors.Is(node.Err(), rsm.ErrRemoved) || !slices.Contains(r.removed, via)) {
		w.giveUp(Serves, "%s does not make the change: %v", via.id, err)
	}
	for _, m := range r.removed {
		w.members = w.others(m)
		w.stop(m)
	}
	for _, m := range r.flipped {
		m.replica = !m.replica
		w.stop(m) // a process is held to the role that it was started for
	}
	w.members = append(w.members, r.added...)
	slices.SortFunc(w.members, func(a, b *member) int { return strings.Compare(a.id, b.id) })
	w.settle()
}

// wary returns an AllowJoin that takes its time, and refuses when it is first asked.
func (w *world) wary() func(context.Context, rsm.MemberChange) error {
	var asked atomic.Bool
	return func(ctx context.Context, _ rsm.MemberChange) error {
		if !pause(ctx, w.tick()) || !asked.Swap(true) {
			return errors.New("not yet")
		}
		return nil
	}
}
