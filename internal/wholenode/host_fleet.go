package wholenode

import (
	"fmt"
	"slices"
)

// fleet is a run of hosts. Its own world has the machines as members, and no cluster.
type fleet struct {
	*world
	machines []*machine
	// lives are all groups that there have been, in the order of their serials.
	lives []*world
	// drained says that some machine has been drained.
	drained bool
}

var hostSteps = []step[*fleet]{
	{"stop-host", 3, (*fleet).stopOne},
	{"restart-hosts", 4, (*fleet).restartSome},
	{"move-host", 1, (*fleet).move},

	{"wipe", 4, (*fleet).wipe},
	{"rolling-wipe", 1, (*fleet).wipeInTurn},
	{"unmounted", 2, (*fleet).startUnmounted},
	{"old-copy", 3, (*fleet).restoreOldCopy},
	{"clone", 2, (*fleet).openClone},

	{"partition", 4, onNetwork((*world).partition)},
	{"topology", 2, onNetwork((*world).shapeNetwork)},
	{"bulk-cut", 2, onNetwork((*world).cutBulkLanes)},
	{"slow-links", 1, onNetwork((*world).slowLinks)},
	{"reset", 2, onNetwork((*world).resetConnections)},

	{"stop", 2, inGroup((*world).stopOne)},
	{"restart", 2, inGroup((*world).restartSome)},
	{"spare", 1, inGroup((*world).useSpare)},
	{"snapshot", 2, inGroup((*world).takeSnapshots)},
	{"panic", 2, inGroup((*world).panicInApply)},
	{"slow-fsm", 2, inGroup((*world).hangInApply)},
	{"witness", 1, inGroup((*world).useWitness)},
	{"remove", 2, inGroup((*world).removeOne)},
	{"move-group", 4, inGroup((*world).moveGroup)},
	{"delete", 5, inGroup((*world).deleteGroup)},
	{"drain", 4, (*fleet).drain},
}

func onNetwork(take func(*world) bool) func(*fleet) bool {
	return func(f *fleet) bool { return take(f.world) }
}

func inGroup(take func(*world) bool) func(*fleet) bool {
	return func(f *fleet) bool {
		g := pick(f.dice, f.groups()...)
		f.trace.act("in %s", g.label())
		return take(g)
	}
}

func newFleet(w *world) *fleet {
	f := &fleet{world: w}
	f.onDisk, f.shortages = true, 0
	for i := range pick(f.dice, 3, 4, 4, 5, 5) {
		m := &member{id: string(rune('a' + i)), host: f.network.AddHost()}
		f.members, f.machines = append(f.members, m), append(f.machines, &machine{member: m, disk: f.emptyDisk(), called: map[*world]bool{}})
	}
	return f
}

func (f *fleet) describe() string {
	return fmt.Sprintf("%d hosts, timeout %v, delay %v", len(f.machines), f.timeout, f.delay)
}

// operate is a whole run.
func (f *fleet) operate() {
	f.begin("found")
	for i := range 3 + f.IntN(4) {
		f.addGroup(fmt.Sprint("g", i), f.drawFounders(f.machines))
	}
	f.settle()
	for _, g := range f.groups() {
		g.demand(Serves, g.patience(), g.one())
	}
	for left := 2 + f.IntN(3); left >= 0; left-- {
		if at := pick(f.dice, f.machines...); f.allIntact(at) && f.chance(0.4) {
			f.trace.act("copy the directory of %s", at.id)
			at.copies = append(at.copies, f.copyDisk(at.disk))
		}
		f.linger(6) // long enough for a group to fall asleep
		takeStep(f.run, f, hostSteps)
		if left == 0 || f.chance(0.7) {
			f.expectService()
		}
	}
	f.begin("end")
	f.settle()
	f.expectRest()
	for _, g := range f.groups() {
		g.demand(Serves, g.patience(), g.members...)
	}
}

func (f *fleet) killAll() {
	for _, at := range f.machines {
		f.shutDown(at, killed)
	}
}

func (f *fleet) drawFounders(among []*machine) []*machine {
	return shuffled(f.dice, among)[:min(len(among), pick(f.dice, 3, 3, 3, 4, 5))]
}

// groups returns those that have not been deleted.
func (f *fleet) groups() []*world {
	return slices.DeleteFunc(slices.Clone(f.lives), func(g *world) bool { return g.doomed })
}

// placesOn returns the members that the groups have on a machine, open or not.
func (f *fleet) placesOn(at *machine) (places []seat) {
	for _, g := range f.lives {
		if m := g.on(at); m != nil {
			places = append(places, seat{g, m})
		}
	}
	return places
}

func (f *fleet) allIntact(at *machine) bool {
	return !slices.ContainsFunc(f.placesOn(at), seat.harmed)
}

func (s seat) harmed() bool { return !s.intact() }

func (f *fleet) machine(id string) *machine { return f.machines[id[0]-'a'] }

// gather ends all faults, and waits until each machine has its groups open, and no others.
func (f *fleet) gather() {
	f.heal()
	for _, at := range shuffled(f.dice, f.machines) {
		if at.runs == nil {
			f.boot(at)
			f.linger(1)
		}
	}
	var property Property
	var lack string
	if !f.await(f.patience(), func() bool {
		for _, at := range f.machines {
			f.tend(at, 0.5)
		}
		property, lack = f.unfinished()
		return lack == ""
	}) {
		f.giveUp(property, "after %v without faults, %s", f.patience(), lack)
	}
}

// unfinished says what gather still waits for, if anything.
func (f *fleet) unfinished() (Property, string) {
	for _, at := range f.machines {
		for _, g := range at.disk.holds {
			if g.on(at) == nil {
				property, _ := g.farewell()
				return property, fmt.Sprintf("%s still has %s", at.id, g.label())
			}
		}
		for _, s := range f.placesOn(at) {
			if s.down() {
				return Wanted, fmt.Sprintf("%s has not opened %s, for which it has no data", at.id, s.label())
			}
		}
	}
	return "", ""
}

func (f *fleet) settle() {
	for _, g := range f.groups() {
		g.settle()
	}
}

// giveUp adds the status of every group's nodes.
func (f *fleet) giveUp(p Property, format string, args ...any) {
	for _, g := range f.lives {
		g.describeAll()
	}
	f.world.giveUp(p, format, args...)
}
