package wholenode

import (
	"context"
	"errors"
	"slices"

	"github.com/heardof/heardof/rsm"
)

// vacancies returns the machines on which a group has no place.
func (w *world) vacancies() []*machine {
	return slices.DeleteFunc(shuffled(w.dice, w.fleet.machines), func(at *machine) bool { return w.on(at) != nil })
}

func (w *world) invite(at *machine, replica bool) *member {
	m := at.newMember(byStandby)
	m.replica, w.invited = replica, append(w.invited, m)
	return m
}

// moveGroup takes members to other machines with one call of ChangeMembers, or adds some there.
func (w *world) moveGroup() bool {
	free := w.vacancies()
	if len(free) == 0 {
		return false
	}
	w.settle()
	var r reshuffle
	for i, old := range shuffled(w.dice, w.members)[:1+w.IntN(len(free))] {
		if w.chance(0.25) {
			r.added = append(r.added, w.invite(free[i], w.chance(0.5)))
		} else {
			r.added, r.removed = append(r.added, w.invite(free[i], old.replica)), append(r.removed, old)
		}
	}
	w.carryOut(r)
	w.invited = nil
	return true
}

// deleteGroup deletes a group while some of its members are away, and mostly creates another of its name.
func (w *world) deleteGroup() bool {
	f := w.fleet
	f.settle()
	via := f.machine(w.one().id)
	if old := f.machine(w.one().id); w.chance(0.5) {
		w.trace.act("copy the directory of %s", old.id)
		old.copies = append(old.copies, f.copyDisk(old.disk))
	}
	for range w.IntN(3) {
		if m := w.one(); w.chance(0.3) {
			f.partition()
		} else if m.id != via.id {
			w.stop(m)
		}
		w.linger(3)
	}
	w.deleteThrough(via)
	if len(f.groups()) < 2 || w.chance(0.8) {
		w.linger(2)
		f.create(w.name, via)
	}
	return true
}

func (w *world) deleteThrough(via *machine) {
	for _, m := range those(w.members, (*member).up) {
		m.process.unwatch()
	}
	for _, m := range w.members {
		m.dir.intact.Store(false)
	}
	w.doomed, w.mourners = true, []*machine{via}
	call := func() error {
		w.trace.act("delete %s through %s", w.label(), via.id)
		ctx, cancel := context.WithTimeout(w.ctx, w.patience())
		defer cancel()
		return via.runs.Delete(ctx, w.name)
	}
	err := call()
	if errors.Is(err, rsm.ErrOutcomeUnknown) && !w.fleet.whole(w.fleet.machines) {
		w.fleet.gather()
		err = call()
	}
	if err != nil {
		w.giveUp(Deleted, "%s does not delete it: %v", via.id, err)
	}
	w.deleted = true
	w.quiet.Store(true)
	for _, p := range w.running() {
		w.expectSilence(p)
	}
}

// whole reports whether machines all run and reach each other.
func (f *fleet) whole(machines []*machine) bool {
	return !slices.ContainsFunc(machines, func(a *machine) bool {
		return a.runs == nil || slices.ContainsFunc(machines, func(b *machine) bool { return a != b && !f.linked(a.member, b.member) })
	})
}

// create founds a group under a name that was in use. If it can, it often does so without the
// machines that are away, so that those come back with the old group to find a new one.
func (f *fleet) create(name string, via *machine) {
	near := slices.DeleteFunc(slices.Clone(f.machines), func(at *machine) bool { return !f.whole([]*machine{via, at}) })
	if len(near) < 3 || f.chance(0.3) {
		near = f.machines
	}
	founders := f.drawFounders(near)
	g := f.addGroup(name, founders)
	for range 3 { // it takes as many looks to close a leftover, to find it gone, and to open its successor
		for _, at := range founders {
			if at.runs != nil {
				f.tend(at, 1)
			}
		}
	}
	if f.linger(4); !f.whole(founders) || len(those(g.members, (*member).down)) > 0 {
		g.settle()
	}
	g.demand(Serves, g.patience(), g.members...)
}

// drain empties a machine, while the others answer Host.Wanted. Connections may break meanwhile, or another host restart.
func (f *fleet) drain() bool {
	at := pick(f.dice, f.machines...)
	var to []string
	if target := pick(f.dice, f.machines...); target != at && f.chance(0.3) {
		to = []string{target.id}
	}
	places := f.placesOn(at)
	movable := slices.DeleteFunc(slices.Clone(places), func(s seat) bool {
		return !slices.ContainsFunc(s.vacancies(), func(free *machine) bool { return to == nil || free.id == to[0] })
	})
	if len(movable) == 0 {
		return false
	}
	f.settle()
	if f.drained { // a target stays booked for 20 timeouts after a move, and refuses that group from others
		f.sleep(21 * f.timeout)
	}
	// Drain takes only hosts that are up, which those that share no group with it may not be yet.
	f.await(f.patience(), func() bool {
		return !slices.ContainsFunc(at.runs.Status().Hosts, func(h rsm.HostPeer) bool { return !h.Reachable })
	})
	for _, s := range movable {
		s.dir.intact.Store(false)
		s.process.unwatch()
	}
	for _, other := range f.machines {
		other.wanted.Clear()
	}
	if to == nil && f.drained { // a host that has been drained takes groups only if it is named
		for _, other := range f.machines {
			if other != at {
				to = append(to, other.id)
			}
		}
	}
	f.drained = true
	err := f.awaitDrain(at, to, movable)
	if (len(movable) < len(places)) != errors.Is(err, rsm.ErrRefused) || len(movable) == len(places) && err != nil {
		f.giveUp(Leaves, "%d of the %d groups of %s can move, and Drain gives: %v", len(movable), len(places), at.id, err)
	}
	for _, s := range movable {
		if len(s.invited) != 1 || slices.Contains(at.runs.Groups(), s.name) {
			s.giveUp(Leaves, "was wanted on %v, and %s still has %q; Drain gives: %v", s.invited, at.id, at.runs.Groups(), err)
		}
		s.members = s.others(s.member)
		s.admit(s.invited[0])
		s.invited = nil
	}
	f.settle()
	return true
}

func (f *fleet) awaitDrain(at *machine, to []string, movable []seat) error {
	f.trace.act("drain %s to %v", at.id, to)
	ctx, cancel := context.WithTimeout(f.ctx, 2*f.patience())
	defer cancel()
	done, h, disturbs := make(chan error, 1), at.runs, f.chance(0.6)
	f.background.Go(func() { done <- h.Drain(ctx, to...) })
	for ; len(done) == 0; f.sleep(f.tick()) {
		for _, s := range movable {
			for _, free := range s.vacancies() {
				if free.wants(s.name) {
					s.start(s.invite(free, s.replica))
				}
			}
		}
		if !disturbs || f.chance(0.6) {
			continue
		}
		if other := pick(f.dice, f.machines...); other == at || f.chance(0.3) {
			f.resetConnections()
		} else {
			f.stopMachine(other)
			f.linger(2)
			f.boot(other)
			f.tend(other, 1)
		}
		disturbs = false
	}
	return <-done
}
