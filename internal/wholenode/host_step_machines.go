package wholenode

import (
	"context"
	"slices"
)

func (f *fleet) stopOne() bool {
	at := pick(f.dice, f.machines...)
	if at.runs == nil {
		return false
	}
	f.stopMachine(at)
	return true
}

// restartSome stops any number of machines, and starts all that are down or only some.
func (f *fleet) restartSome() bool {
	for _, m := range f.some(f.members) {
		f.stopMachine(f.machine(m.id))
		f.linger(1)
	}
	f.linger(4)
	for _, m := range pick(f.dice, shuffled(f.dice, f.members), f.some(f.members)) {
		f.boot(f.machine(m.id))
		f.linger(1)
	}
	return true
}

// move brings a host back at a new address, which the running ones do not have in their Peers.
func (f *fleet) move() bool {
	f.settle()
	at := pick(f.dice, f.machines...)
	f.shutDown(at, poweredOff)
	f.linger(3)
	at.host = f.network.AddHost()
	for _, s := range f.placesOn(at) {
		s.host = at.host
	}
	f.settle()
	// A host that shares no group with it would never learn the address.
	for _, other := range f.machines {
		if other != at {
			f.stopMachine(other)
			f.boot(other)
		}
	}
	return true
}

// dispensable reports whether each group could readmit a machine that has lost its directory, and
// whether each deletion would still be known.
func (f *fleet) dispensable(at *machine) bool {
	return !slices.ContainsFunc(f.lives, func(g *world) bool {
		m := g.on(at)
		return m != nil && !g.dispensable(m) || slices.Equal(g.mourners, []*machine{at})
	})
}

// exchange stops a machine and gives it another directory, on which none of its members is intact.
func (f *fleet) exchange(at *machine, d *disk) {
	f.stopMachine(at)
	at.mount(d)
	for _, s := range f.placesOn(at) {
		s.dir = &directory{finds: s.refinding(s.member)}
	}
	for _, g := range f.lives {
		g.mourners = slices.DeleteFunc(g.mourners, func(other *machine) bool { return other == at })
	}
}

func (f *fleet) wipe() bool { return f.wipeOne(pick(f.dice, f.machines...)) }

func (f *fleet) wipeOne(at *machine) bool {
	if !f.dispensable(at) {
		return false
	}
	f.trace.act("wipe %s", at.id)
	f.exchange(at, f.emptyDisk())
	f.linger(2)
	f.boot(at)
	return true
}

// wipeInTurn replaces machines one by one, each the moment that the last has all its groups ready.
func (f *fleet) wipeInTurn() (wiped bool) {
	f.settle()
	for _, at := range shuffled(f.dice, f.machines)[:2+f.IntN(2)] {
		if !f.wipeOne(at) {
			continue
		}
		wiped = true
		f.gather()
		ctx, cancel := context.WithTimeout(f.ctx, f.patience())
		for _, s := range f.placesOn(at) {
			select {
			case <-s.process.ready:
			case <-ctx.Done():
				s.giveUp(ReadyNext, "%s is not ready after %v, though every other member was when it was wiped", at.id, f.patience())
			}
		}
		cancel()
	}
	return wiped
}

// restoreOldCopy rolls a machine back, perhaps to before groups were moved, deleted or created.
func (f *fleet) restoreOldCopy() bool {
	f.settle()
	at := pick(f.dice, f.machines...)
	if i := slices.IndexFunc(f.machines, func(at *machine) bool { return len(at.copies) > 0 }); i >= 0 {
		at = f.machines[i]
	}
	if !f.dispensable(at) {
		return false
	}
	if len(at.copies) == 0 {
		at.copies = append(at.copies, f.copyDisk(at.disk))
	}
	for _, s := range f.placesOn(at) {
		if !s.sleeper || f.chance(0.5) {
			s.demand(Serves, f.patience(), s.one())
		}
	}
	f.sleep(3 * f.timeout) // as in outdate
	f.trace.act("restore an old directory of %s", at.id)
	f.exchange(at, at.copies[0])
	at.copies = at.copies[1:]
	f.boot(at)
	return true
}

// visit runs a second directory under a machine's ID until stay returns, with all its groups open.
func (f *fleet) visit(as part, at, guest *machine, stay func()) {
	f.openHost(guest, at.id+"("+string(as)+")")
	defer f.shutDown(guest, pick(f.dice, shutDown, killed))
	for _, s := range f.placesOn(at) {
		m := guest.newMember(s.refinding(s.member))
		m.replica = s.replica
		if err := s.open(as, guest, m, m.dir.finds); err != nil {
			s.giveUp(ComesBack, "does not open on a second directory of %s: %v", at.id, err)
		}
	}
	stay()
}

// startUnmounted starts a machine on an empty volume for a moment, and then on its own directory.
func (f *fleet) startUnmounted() bool {
	at := pick(f.dice, f.machines...)
	if !f.allIntact(at) {
		return false
	}
	// A replacement waits for about three timeouts.
	stay := f.upTo(2 * f.timeout)
	mayDisplace := f.dispensable(at) && f.chance(0.5)
	if mayDisplace {
		stay = f.upTo(8 * f.timeout)
	}
	f.stopMachine(at)
	f.linger(2)
	own := at.mount(f.emptyDisk())
	f.visit(visitor, at, at, func() { f.sleep(stay) })
	at.mount(own)
	for _, s := range f.placesOn(at) {
		s.dir.intact.Store(!mayDisplace)
	}
	f.linger(1)
	f.boot(at)
	return true
}

// openClone runs a copy or an empty directory beside a host. Then the original restarts, which is when a grudge would show.
func (f *fleet) openClone() bool {
	f.settle()
	f.linger(6)
	at := pick(f.dice, f.machines...)
	clone := &machine{member: &member{id: at.id, host: f.network.AddHost()}, disk: f.emptyDisk(), called: map[*world]bool{}}
	if f.chance(0.7) {
		clone.disk = f.copyDisk(at.disk)
	}
	f.linger(4)
	f.visit(rival, at, clone, func() { f.sleep(f.upTo(8 * f.timeout)) })
	f.linger(3)
	f.stopMachine(at)
	f.boot(at)
	return true
}
