package wholenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rsm"
)

// group is what a world has besides if its members run on hosts.
type group struct {
	fleet *fleet
	name  string
	// serial tells it from all other groups of the run, also from those of the same name.
	serial uint64
	// sleeper says that it has no clients, and that the operator seldom calls it.
	sleeper bool

	// invited are the nodes that are about to become members.
	invited []*member
	// doomed says that Delete has been called, and deleted that it has succeeded.
	doomed, deleted bool
	// mourners are machines that are sure to know of its deletion.
	mourners []*machine
}

func (g *group) label() string { return fmt.Sprintf("%s#%d", g.name, g.serial) }

// serialShift leaves room below a group's serial for the number of a command.
const serialShift = 32

// stamp returns the bytes of a command, which say what group it is for.
func (g *group) stamp(c command) []byte { return encode(g.serial<<serialShift | uint64(c)) }

// holds takes note that p has a command at a position.
func (w *world) holds(p *process, position uint64, stamped command) {
	if serial := uint64(stamped >> serialShift); serial != w.serial {
		w.ruin(Apart, "%s has a command of group #%d at position %d", p.name, serial, position)
		return
	}
	w.history.holds(p.name, position, stamped&(1<<serialShift-1))
}

// addGroup makes the model of a group. No host has it yet.
func (f *fleet) addGroup(name string, founders []*machine) *world {
	g := &world{run: f.run, setup: f.setup, group: group{fleet: f, name: name, serial: uint64(len(f.lives) + 1), sleeper: f.chance(0.5)}}
	g.history.ruin, g.algorithm, g.snapshotEvery = g.ruin, algorithms.LastVoting(), pick[int64](f.dice, 5, 30, 0)
	switch {
	case len(founders) > 3 && f.chance(0.4):
		g.algorithm = algorithm("twothirds")
	case f.chance(0.2):
		g.algorithm = algorithm("ute")
	}
	for _, at := range founders {
		m := at.newMember(byFounders)
		m.founder = true
		m.dir.intact.Store(true)
		g.admit(m)
	}
	g.founding, f.lives = slices.Clone(g.members), append(f.lives, g)
	f.trace.act("%s has the founders %v, %s, a snapshot every %d, sleeper %t", g.label(), g.members, g.algorithm.Name(), g.snapshotEvery, g.sleeper)
	if clients := newDice(f.result.Seed, 2+g.serial); !g.sleeper {
		f.background.Go(func() { g.runClients(clients) })
	}
	return g
}

func (w *world) admit(m *member) {
	w.members = append(w.members, m)
	slices.SortFunc(w.members, func(a, b *member) int { return strings.Compare(a.id, b.id) })
}

// on returns the member or invited node that a living group has on a machine, or nil.
func (w *world) on(at *machine) *member {
	for _, m := range slices.Concat(w.members, w.invited) {
		if m.id == at.id && !w.doomed {
			return m
		}
	}
	return nil
}

// groupSettings tells a node of m how to come by its cluster.
func (w *world) groupSettings(m *member, finds finding) rsm.GroupConfig {
	cfg := rsm.GroupConfig{Name: w.name, Algorithm: w.algorithm, SnapshotCommands: w.snapshotEvery}
	switch finds {
	case byFounders:
		for _, founder := range w.founding {
			cfg.Founders = append(cfg.Founders, founder.id)
		}
	case byJoin:
		for _, other := range w.others(m) {
			cfg.Join = append(cfg.Join, other.id)
		}
		cfg.NonVoter = m.replica
	case byStandby, byWanted:
		cfg.Standby = true
	}
	return cfg
}

// refinding returns a way for m to get its place back without its data.
func (w *world) refinding(m *member) finding {
	finds := pick(w.dice, byFounders, byJoin, byStandby, byWanted, byWanted)
	if finds == byFounders && !m.founder {
		return byWanted
	}
	return finds
}

// seat is a group that is open on a machine.
type seat struct {
	*world
	*member
}

// open starts m's node on a machine that runs. With no finding, the group is opened by its name alone.
func (w *world) open(as part, at *machine, m *member, finds finding) (err error) {
	p := w.newProcess(as, w.label()+"@"+m.id, m.replica, m.dir)
	w.trace.act("open %s, intact %t, by %q", p.name, m.intact(), finds)
	if p.node, err = at.runs.Open(w.groupSettings(m, finds), p.state); err != nil {
		return err
	}
	p.meta, m.process = at.meta, p
	at.seats[w.name], at.disk.holds[w.name] = seat{w, m}, w
	at.called[w] = true
	w.enlist(p)
	return nil
}

// close ends a group's node on a machine, and keeps its data.
func (at *machine) close(name string, how ending) {
	s := at.seats[name]
	s.process.unwatch()
	s.checkKept(s.process)
	s.retire(s.process, how)
	s.process = nil
	delete(at.seats, name)
}

// tryOpen starts a member on a machine that runs, unless its program would have to wait: for
// an earlier group to give up the name, or for Host.Wanted.
func (w *world) tryOpen(at *machine, m *member) {
	switch held := at.disk.holds[w.name]; {
	case m.up(), held != nil && held != w:
	case held == nil && m.dir.finds == byWanted && !at.wants(w.name):
	default:
		finds := m.dir.finds
		if held == w && m.intact() && w.chance(0.3) {
			finds = ""
		}
		// A host that had left an earlier group of the name refuses until it has heard of the deletion.
		if err := w.open(holder, at, m, finds); err != nil && (!errors.Is(err, rsm.ErrRemoved) || !w.succeedsOn(at)) {
			w.giveUp(m.dir.promise(), "does not open on %s: %v", m.id, err)
		}
	}
}

// succeedsOn reports whether a machine has had an earlier group of the name.
func (w *world) succeedsOn(at *machine) bool {
	return slices.ContainsFunc(w.fleet.lives, func(g *world) bool { return g.name == w.name && g.doomed && at.called[g] })
}

func (f *fleet) startMember(g *world, m *member) {
	at := f.machine(m.id)
	f.boot(at)
	g.tryOpen(at, m)
}

// stopMember closes only the group, or ends its whole host.
func (f *fleet) stopMember(g *world, m *member, how ending) {
	if at := f.machine(m.id); how == shutDown && f.chance(0.7) {
		f.trace.act("close %s", m.process.name)
		at.close(g.name, how)
	} else {
		f.shutDown(at, how)
	}
}

// farewell returns the property that says that a leftover ends, and the error with which it should.
func (w *world) farewell() (Property, error) {
	if w.doomed {
		return Deleted, rsm.ErrDeleted
	}
	return Leaves, rsm.ErrRemoved
}

// tendLeftover follows what a running machine has of a group in which it has no place, until that is gone.
func (w *world) tendLeftover(at *machine) {
	s, open := at.seats[w.name]
	property, want := w.farewell()
	switch stored := slices.Contains(at.runs.Groups(), w.name); {
	case open && closed(s.process.node.Done()):
		// A deletion may find a host that was removed before.
		if err := s.process.node.Err(); !errors.Is(err, want) && !errors.Is(err, rsm.ErrRemoved) {
			w.giveUp(property, "%s has stopped with: %v", s.process.name, err)
		}
		at.close(w.name, killed)
	case open:
	case !stored:
		w.trace.act("%s is gone from %s", w.label(), at.id)
		delete(at.disk.holds, w.name)
		if w.doomed && !slices.Contains(w.mourners, at) && slices.ContainsFunc(w.members, func(m *member) bool { return m.id == at.id }) {
			w.mourners = append(w.mourners, at)
		}
	case !w.doomed || w.chance(0.5): // a deletion reaches a closed group too
		m := at.newMember("")
		switch err := w.open(leftover, at, m, ""); {
		case err == nil && w.deleted:
			w.expectSilence(m.process)
		case err != nil && !errors.Is(err, want):
			w.giveUp(property, "what %s has left does not open: %v", at.id, err)
		}
	}
}

// expectSilence calls a node of a deleted group, without waiting for it.
func (w *world) expectSilence(p *process) {
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { return w.propose(ctx, p, 0) },
		func(ctx context.Context) error { return w.read(ctx, p) },
	} {
		w.background.Go(func() {
			ctx, cancel := context.WithTimeout(w.ctx, w.patience())
			defer cancel()
			if call(ctx) == nil {
				w.ruin(Deleted, "%s serves after the deletion", p.name)
			}
		})
	}
}
