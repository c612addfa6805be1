package sim

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

const (
	// removeTicks is the wait for a dead member. It is far below what package rsm allows, which keeps runs short.
	removeTicks = 60
	// noticeTime is within how long a coordinator notices a fault. Each lasts longer.
	noticeTime = 2 * log.SuspectTicks * tick
)

// reaping follows a cluster that removes dead members. It knows from the faults alone when it may.
type reaping struct {
	*world
	minVoters int
	epochs    int // that have been checked
	// lone is the only member that is away, if nobody can hear or replace it, and since says from when.
	lone  *node
	since time.Duration
	due   map[log.Member]due // in the latest epoch
}

// due is the last time at which a member's removal was right, and the slots that had
// committed by when the coordinator must have noticed otherwise.
type due struct {
	at    time.Duration
	slots int
}

// reapDead turns on the removal of dead members, and strikes with faults of which only some allow one.
// Watched replicas remove nobody, and get the trials of their sleep instead.
func (w *world) reapDead(voters []*node) {
	if w.watched {
		pick(w, w.killSleeper, w.starveSleepers)(voters)
		return
	}
	r := &reaping{world: w, minVoters: pick(w, 1, 2, 3, 3, 4), epochs: len(w.history.epochs), due: map[log.Member]due{}}
	w.weather, w.weather.thinkTime = fair, 6*tick
	for _, n := range w.present() {
		n.close()
		n.mistake = func(cfg *log.Config) { cfg.RemoveTicks, cfg.MinVoters = removeTicks, r.minVoters }
	}
	r.restore()
	for range 2 {
		members := r.members()
		w.rng.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
		if len(members) < 3 || w.doomed(isGone) {
			return
		}
		pick(w, r.failTogether, r.hearFaintly, r.mislayCoordinator, r.replaceSlowly, r.bury)(members[0], members[1])
		r.restore()
	}
}

func (r *reaping) members() []*node {
	return slices.DeleteFunc(r.present(), func(n *node) bool { return !r.history.latest().has(n.member) })
}

// restore ends the faults. A member that has been removed must then stop.
func (r *reaping) restore() {
	r.mend()
	r.startAll()
	r.watch(noticeTime)
	r.demandProgress(r.tidy)
	r.check()
}

// failTogether has two failures overlap, in any way.
func (r *reaping) failTogether(a, b *node) {
	a.crash()
	r.watch(pick(r.world, 0, r.upTo(removeTicks*tick)))
	b.crash()
	r.watch(noticeTime + r.upTo(2*removeTicks*tick))
	pick(r.world, a, b).start()
	r.watch(r.upTo(2 * removeTicks * tick))
}

// hearFaintly leaves a member one link, which works one way.
func (r *reaping) hearFaintly(a, b *node) {
	for _, n := range r.nodes {
		r.cut[a.number][n.number], r.cut[n.number][a.number] = n != b, true
	}
	r.watch(3 * removeTicks * tick)
}

// mislayCoordinator pauses the coordinator or cuts it off when a removal is almost due. The member returns meanwhile.
func (r *reaping) mislayCoordinator(a, _ *node) {
	a.crash()
	r.watch(removeTicks*tick + r.upTo(noticeTime))
	c, away := r.aCoordinator(), noticeTime+r.upTo(2*removeTicks*tick)
	if c.up() && r.chance(0.5) {
		r.tracef("%s pauses for %v", c.id, away)
		c.pausedUntil = r.now + away
	} else {
		for _, n := range r.nodes {
			r.cut[c.number][n.number], r.cut[n.number][c.number] = true, true
		}
	}
	a.start()
	// The coordinator does not hear it at once when it is back.
	r.cut[a.number][c.number] = true
	r.watch(away + noticeTime)
}

// replaceSlowly empties a member's directory, and keeps the new one from catching up.
func (r *reaping) replaceSlowly(a, _ *node) {
	if !r.roomy() || r.history.latest().Crashes == 0 {
		return
	}
	next := a.replace(log.Rejoin)
	for _, n := range r.nodes {
		r.clogged[n.number][next.number] = true
	}
	next.mistake = a.mistake
	next.start()
	r.watch(3 * removeTicks * tick)
}

// bury ends a member for good, and requires its removal if the rules allow that.
func (r *reaping) bury(a, _ *node) {
	was := *r.history.latest()
	rest := slices.DeleteFunc(slices.Clone(was.Places), func(p log.Place) bool { return p.Member == a.member })
	a.crash()
	removed := func() bool { return !r.history.latest().has(a.member) }
	if len(r.members()) < len(was.Places) || r.doomed(func(n *node) bool { return !n.up() }) || r.forbids(&was, rest) != "" {
		r.watch(2 * removeTicks * tick)
		return
	}
	for end := r.now + patience; !removed(); r.watch(tick) {
		if r.now > end {
			r.violate("removal", "%s has not been removed after %v:%s", a.id, patience, r.describe())
		}
	}
}

// watch lets time pass, with clients at work.
func (r *reaping) watch(d time.Duration) {
	r.runClients(r.now + d)
	for end := r.now + d; r.now < end; r.runFor(tick) {
		r.check()
	}
}

func (r *reaping) check() {
	for ; r.epochs < len(r.history.epochs); r.epochs++ {
		r.checkChange(&r.history.epochs[r.epochs-1], &r.history.epochs[r.epochs])
		clear(r.due)
		r.lone = nil
	}
	if lone := r.loneDead(); lone != r.lone {
		r.lone, r.since = lone, r.now
	}
	if r.lone != nil && r.now-r.since >= (removeTicks-2)*tick*9/10 { // a node's ticks may be that short
		r.due[r.lone.member] = due{at: r.now}
	}
	for m, d := range r.due {
		if r.now-d.at <= noticeTime {
			r.due[m] = due{d.at, len(r.history.slots)}
		}
	}
}

// loneDead returns the member that nobody can hear or is replacing, if all others run and are linked.
func (r *reaping) loneDead() *node {
	runs := func(n *node) bool { return n.up() && r.now >= n.pausedUntil }
	var dead []*node
	for _, place := range r.history.latest().Places {
		n := r.nodeOf(place.Member)
		if !runs(n) || !slices.ContainsFunc(r.nodes, func(to *node) bool { return to != n && runs(to) && !r.cut[n.number][to.number] }) {
			dead = append(dead, n)
		}
	}
	if len(dead) != 1 || slices.ContainsFunc(r.nodes, func(n *node) bool { return n != dead[0] && n.id == dead[0].id && runs(n) }) {
		return nil
	}
	return dead[0]
}

// checkChange judges a change that drops an ID. No operator asks for one meanwhile.
func (r *reaping) checkChange(was, is *configuration) {
	i := slices.IndexFunc(was.Places, func(p log.Place) bool { return !is.hasID(p.Member.ID) })
	if i < 0 {
		return
	}
	r.stats.DeadRemoved++
	m := was.Places[i].Member
	// A change takes effect 64 slots after its own, and a few slots are open at a time.
	const window, open = 64, 8
	switch d, wasDue := r.due[m]; {
	case !slices.Equal(is.Places, slices.Delete(slices.Clone(was.Places), i, i+1)):
		r.violate("removal", "more than the removal of %s happened at once: %+v", m.ID, is.Configuration)
	case !wasDue:
		r.violate("removal", "%s was removed, but has not been the only one away, and unheard, for long enough", m.ID)
	case is.From > uint64(d.slots+open+window):
		r.violate("removal", "%s was removed, but that has not been right since %v", m.ID, d.at)
	case r.forbids(was, is.Places) != "":
		r.violate("removal", "%s was removed, which %s", m.ID, r.forbids(was, is.Places))
	}
}

// forbids says what is wrong with leaving only some places, or returns "".
func (r *reaping) forbids(was *configuration, rest []log.Place) string {
	count := func(places []log.Place) (voters, full int) {
		for _, p := range places {
			if p.Role == log.Voter {
				full++
			}
			if p.Role == log.Voter || p.Role == log.Witness {
				voters++
			}
		}
		return voters, full
	}
	before, fullBefore := count(was.Places)
	voters, full := count(rest)
	a, _ := r.resolve(was.Algorithm)
	switch m, err := a.For(voters); {
	case voters == before:
	case voters < r.minVoters:
		return "leaves too few voters"
	case full < fullBefore && full == 1 && voters > 1:
		return "leaves one copy of the state beside witnesses"
	case err != nil || voters-full >= voters-m.Traits().Crashes:
		return "leaves a cluster that cannot run"
	case voters-m.Traits().Crashes > before-was.Crashes:
		return "leaves fewer voters to spare"
	}
	return ""
}
