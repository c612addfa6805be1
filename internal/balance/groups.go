package balance

import (
	"maps"
	"math"
	"slices"
)

// maxHeld bounds the groups that are held in place.
const maxHeld = 1 << 17

// groups are those that a host coordinates.
type groups struct {
	// takers has, for each, the hosts that could take it.
	takers map[string][]string
	// free counts, for each host, the groups that it could take and that are not held.
	free map[string]int
	// held has the tick until which a group stays, and nextRelease is at most the least of those.
	held        map[string]uint64
	nextRelease uint64
}

func newGroups() groups {
	return groups{takers: map[string][]string{}, free: map[string]int{}, held: map[string]uint64{}, nextRelease: math.MaxUint64}
}

func (g *groups) load() int { return len(g.takers) }

func (g *groups) leads(group string) bool {
	_, leads := g.takers[group]
	return leads
}

func (g *groups) movable(to string) bool { return g.free[to] > 0 }

// count adds a group to free, or takes it off.
func (g *groups) count(group string, by int) {
	if g.held[group] != 0 {
		return
	}
	for _, id := range g.takers[group] {
		if g.free[id] += by; g.free[id] == 0 {
			delete(g.free, id)
		}
	}
}

// lead and follow report whether the load has changed.
func (g *groups) lead(group string, takers []string) bool {
	led := g.follow(group)
	g.takers[group] = takers
	g.count(group, 1)
	return !led
}

func (g *groups) follow(group string) bool {
	led := g.leads(group)
	g.count(group, -1)
	delete(g.takers, group)
	return led
}

func (g *groups) hold(group string, until uint64) {
	if len(g.held) < maxHeld || g.held[group] != 0 {
		g.count(group, -1)
		g.held[group], g.nextRelease = max(g.held[group], until), min(g.nextRelease, until)
	}
}

func (g *groups) release(now uint64) {
	if now < g.nextRelease {
		return
	}
	g.nextRelease = math.MaxUint64
	for group, until := range g.held {
		if until > now {
			g.nextRelease = min(g.nextRelease, until)
		} else {
			delete(g.held, group)
			g.count(group, 1)
		}
	}
}

// pick returns up to n groups that a host could take. The choice does not depend on the order of a map.
func (g *groups) pick(to string, n int) []string {
	picked := slices.DeleteFunc(slices.Collect(maps.Keys(g.takers)), func(group string) bool {
		return g.held[group] != 0 || !slices.Contains(g.takers[group], to)
	})
	slices.Sort(picked)
	return picked[:min(max(n, 0), len(picked))]
}
