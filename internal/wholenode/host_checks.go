package wholenode

import (
	"fmt"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/memnet"
)

// expectService demands progress of each group where its model says that it is possible. A sleeper
// mostly gets no call, as that would wake it: it must notice the faults by itself. Only a lane that
// is cut does not show without traffic.
func (f *fleet) expectService() {
	for _, at := range f.machines {
		if at.runs != nil {
			f.tend(at, 0.2)
		}
	}
	hidden := false
	f.eachLink(func(_, _ *member, l *memnet.Link) { hidden = hidden || l.CutLanes != 0 })
	for _, g := range shuffled(f.dice, f.groups()) {
		if members := g.mustServe(); g.sleeper && !hidden && len(members) > 0 && f.chance(0.8) {
			g.expectReady(members)
		} else {
			g.expectService()
		}
	}
}

// expectReady waits until members are ready, under a coordinator that runs.
func (w *world) expectReady(members []*member) {
	w.result.Demanded++
	ready := func(m *member) bool {
		st := m.process.node.Status()
		return st.Ready && slices.ContainsFunc(members, func(c *member) bool { return c.id == st.Coordinator })
	}
	if !w.await(w.patience(), func() bool { return len(those(members, ready)) == len(members) }) {
		w.giveUp(Wakes, "after %v, of %v only %v are ready under a coordinator that they reach", w.patience(), members, those(members, ready))
	}
}

// expectOthersServe demands service of all groups but one, which is in trouble. There must be no other fault.
func (f *fleet) expectOthersServe(troubled *world) {
	for _, g := range f.groups() {
		if g != troubled {
			g.demand(Contained, g.patience(), g.members...)
		}
	}
}

// expectRest ends the calls on settled groups. They must spread their coordinators, fall asleep and stay so.
func (f *fleet) expectRest() {
	for _, g := range f.groups() {
		g.quiet.Store(true)
	}
	// A host may put off its balancing for 40 timeouts, and leave a group alone for 40 after a failure.
	limit := f.patience() + 100*f.timeout
	var property Property
	var unrest string
	since := time.Now()
	if !f.await(limit, func() bool {
		if p, u := f.unrest(); u != "" {
			property, unrest, since = p, u, time.Now()
		}
		f.sleep(f.timeout)
		return time.Since(since) > 10*f.timeout
	}) {
		f.giveUp(property, "after %v without faults and calls, %s", limit, unrest)
	}
	for _, at := range f.machines {
		for name := range at.wanted.Range {
			if !slices.ContainsFunc(f.lives, func(g *world) bool { return g.name == name && at.called[g] }) {
				f.violate(Wanted, "%s is wanted on %s, which has never had a place in it", name, at.id)
			}
		}
	}
}

// unrest says what keeps the hosts from being at rest, if anything.
func (f *fleet) unrest() (Property, string) {
	load := map[string]int{}
	for _, g := range f.groups() {
		if untrue := g.untrueStatus(); untrue != "" {
			return Sleeps, untrue
		}
		load[g.coordinator().id]++
	}
	for _, at := range f.machines {
		st, count := at.runs.Status(), len(f.placesOn(at))
		if !st.Ready || st.Unhealthy != 0 || st.Groups != count || st.Open != count || st.Asleep != count || st.Coordinated != load[at.id] {
			return Sleeps, fmt.Sprintf("%s has %d groups and coordinates %d, but its status is %+v", at.id, count, load[at.id], st)
		}
	}
	for _, g := range f.groups() {
		c := g.coordinator()
		if idle := those(g.voters(), func(m *member) bool { return load[m.id]+2 <= load[c.id] }); len(idle) > 0 {
			return Spread, fmt.Sprintf("%s could hand %s to %v, as the hosts coordinate %v", c.id, g.label(), idle, load)
		}
	}
	return "", ""
}

// untrueStatus describes a member of a quiet, healthy group that is behind or says something wrong, if there is one.
func (w *world) untrueStatus() string {
	first := w.members[0].process.node.Status()
	for _, m := range w.members {
		st := m.process.node.Status()
		right := w.content(m) && st.Coordinator == first.Coordinator && st.Applied == first.Applied &&
			m.process.state.length.Load() == w.history.floorAt(time.Now().Add(time.Hour))
		for _, seen := range st.Members {
			right = right && seen.Applied == st.Applied
		}
		if !right {
			return fmt.Sprintf("%s has the status %+v", m.process.name, st)
		}
	}
	return ""
}
