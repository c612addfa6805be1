package sim

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

const (
	// watchedBeat is the time between a watched replica's heartbeats.
	watchedBeat = 10 * tick
	// reportedFailover is how soon a reported coordinator must have a successor. It is less than its silence would take to count.
	reportedFailover = 60 * tick
)

// dozing is the clock of a watched life, which stops while the replica sleeps.
type dozing struct {
	asleep  bool
	ticking bool // a tick is planned
}

// hearsay returns how long to wait for news that heartbeats carry, given what it takes without a watch.
func (w *world) hearsay(d time.Duration) time.Duration {
	if w.watched {
		return d + 2*watchedBeat
	}
	return d
}

// tickWatched gives ticks as a host does: as many at once as the replica allows, and none to a sleeper.
func (n *node) tickWatched(d time.Duration) {
	life := n.life
	n.ticking = true
	n.after(d, func() {
		if n.life != life {
			return
		}
		if n.ticking = !n.asleep; n.asleep {
			return
		}
		n.tickWatched(tick*9/10 + n.upTo(tick/5))
		if n.now < n.pausedUntil {
			return
		}
		if n.ticksHeld++; n.ticksHeld >= n.replica.Rest() {
			n.handle(func() {})
		}
		if n.life == life {
			n.checkReady() // also when other events have taken all ticks
		}
	})
}

func (n *node) giveHeldTicks() {
	for ; n.ticksHeld > 0; n.ticksHeld-- {
		n.replica.Tick()
	}
}

// noteSleep starts and stops the node's clock, and requires that a sleeper has stored its decisions.
func (n *node) noteSleep(out *log.Output) {
	was := n.asleep
	switch n.asleep = out.Asleep; {
	case out.Asleep && !n.watched:
		n.violate("sleep", "%s sleeps without a watch", n.id)
	case out.Asleep && !was:
		n.tracef("%s falls asleep", n.id)
		n.stats.Sleeps++
		stored, err := n.store.Load()
		if n.must(err); out.Write != nil || n.unsynced != nil || (stored.Decided < n.status.Decided && !n.status.Cluster.IsZero()) {
			n.violate("sleep", "%s falls asleep at slot %d, and has stored %d", n.id, n.status.Decided, stored.Decided)
		}
		n.checkReady()
	case was && !out.Asleep:
		n.tracef("%s wakes", n.id)
		if !n.ticking {
			n.tickWatched(n.upTo(tick))
		}
	}
	n.activity += len(out.Messages)
}

// quietSpell is a fault of the storm: the clients stop for long enough that the others strike a sleeping cluster.
func (w *world) quietSpell() {
	w.quietUntil = w.now + w.upTo(80*tick)
	w.runFor(w.upTo(20 * tick))
}

// demandSleep requires that a cluster whose clients have their answers falls asleep, is ready while it
// sleeps, and stays silent. It reports false if some node rightly keeps it awake.
func (w *world) demandSleep() bool {
	if !w.watched {
		return false
	}
	running := func() []*node { return slices.DeleteFunc(w.present(), func(n *node) bool { return !n.up() }) }
	unplaced := func(n *node) bool {
		if latest := w.history.latest(); latest.has(n.member) {
			return latest.roleOf(n.id) == log.Candidate && !w.couldGrow(latest, n.witness)
		}
		return !n.standingBy() || len(n.requests) > 0
	}
	awake := func(n *node) bool { return !n.asleep }
	for end := w.now + patience; ; {
		if slices.ContainsFunc(running(), unplaced) || w.doomed(func(n *node) bool { return !n.up() || n.status.Mending }) {
			return false
		}
		// Messages that were sent during the faults may still come, and wake it once more.
		before := w.activity
		slept := !slices.ContainsFunc(running(), awake)
		if w.runFor(watchedBeat); slept && w.activity == before && !slices.ContainsFunc(running(), awake) {
			break
		}
		if w.now > end {
			w.violate("sleep", "the cluster is not asleep and silent %v after its last work:%s", patience, w.describe())
		}
	}
	for _, n := range running() {
		st := n.replica.Status()
		led := st.Coordinator == n.status.Coordinator && slices.ContainsFunc(running(), func(c *node) bool { return c.id == st.Coordinator })
		if w.history.latest().roleOf(n.id) == log.Voter && (!st.Ready || !n.status.Ready || !led) {
			w.violate("sleep", "%s sleeps, and is not ready or has no coordinator:%s", n.id, w.describe())
		}
	}
	w.stats.Silences++
	return true
}

// killSleeper stops the coordinator of a sleeping cluster. The others must elect another without a
// client's call and sleep again, and the first must catch up without one when it is back.
func (w *world) killSleeper(voters []*node) {
	if w.weather = fair; !w.demandSleep() {
		return
	}
	old := w.aCoordinator()
	others := slices.DeleteFunc(voters, func(n *node) bool { return n == old })
	if !slices.ContainsFunc(others, func(n *node) bool { return !n.stateless() }) {
		return
	}
	old.crash()
	leaderless := func(n *node) bool { return n.status.Coordinator == "" || n.status.Coordinator == old.id }
	if !w.runUntil(reportedFailover, func() bool { return !slices.ContainsFunc(others, leaderless) }) {
		w.violate("sleep", "%v after %s was lost in its sleep, it has no successor:%s", reportedFailover, old.id, w.describe())
	}
	w.serveAt(others, "a sleeping coordinator was lost")
	w.demandSleep()
	old.start()
	if w.demandSleep() && old.machine.Audit().Index != uint64(len(w.history.commands)) {
		w.violate("sleep", "%s sleeps before it has caught up:%s", old.id, w.describe())
	}
}

// starveSleepers stops more voters than a cluster can spare, while a client waits. The rest must sleep, and
// wake to answer the client when those are back.
func (w *world) starveSleepers(voters []*node) {
	if w.weather = fair; !w.demandSleep() {
		return
	}
	w.rng.Shuffle(len(voters), func(i, j int) { voters[i], voters[j] = voters[j], voters[i] })
	n := voters[0]
	n.later(0, func() { n.newCommand(); n.wantRead = true })
	w.runFor(w.upTo(4 * fair.linkTime))
	for _, other := range voters[1 : 2+w.history.latest().Crashes] {
		other.crash()
	}
	w.runFor(watchedBeat)
	if !w.runUntil(patience, func() bool { return !slices.ContainsFunc(w.nodes, func(n *node) bool { return n.up() && !n.asleep }) }) {
		w.violate("sleep", "the cluster does not sleep without its quorum:%s", w.describe())
	}
	if w.startAll(); !w.runUntil(patience, n.answered) {
		w.violate("sleep", "%s has not woken for its client %v after the quorum was back:%s", n.id, patience, w.describe())
	}
}
