package sim

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

// weather is how hostile the surroundings are. Each seed draws its own, with
// some faults left out altogether: a run with everything at once mostly shows a
// cluster that stands still.
type weather struct {
	linkTime, diskTime, applyTime, thinkTime time.Duration // at most

	loss, duplication, straggle, corruption, garbling float64 // for each message
	stall                                             float64 // for each write
	fullDisk                                          float64 // for each chunk of a peer's snapshot
	ambush                                            float64 // a crash while a write is in flight
}

// fair is weather without faults, in which a slot takes little time.
var fair = weather{linkTime: 2 * time.Millisecond, diskTime: time.Millisecond, applyTime: time.Millisecond, thinkTime: 8 * time.Millisecond}

func (w *world) drawWeather() weather {
	return weather{
		linkTime:    pick(w, time.Millisecond, 5*time.Millisecond, 30*time.Millisecond),
		diskTime:    pick(w, time.Millisecond, 5*time.Millisecond, 30*time.Millisecond),
		applyTime:   pick(w, time.Millisecond, time.Millisecond, 100*time.Millisecond),
		thinkTime:   pick(w, 40*time.Millisecond, 100*time.Millisecond, 400*time.Millisecond),
		loss:        pick(w, 0, 0.01, 0.1, 0.25),
		duplication: pick(w, 0, 0.02, 0.2),
		straggle:    pick(w, 0, 0.01, 0.1),
		corruption:  pick(w, 0.02, 0.2, 0.6),
		garbling:    pick(w, 0, 0, 0.002, 0.03),
		stall:       pick(w, 0, 0.02, 0.1),
		fullDisk:    pick(w, 0, 0.05),
		ambush:      pick(w, 0, 0.005, 0.04),
	}
}

// storm is the first stage of a run.
func (w *world) storm() {
	w.weather = w.drawWeather()
	if w.chance(0.03) { // enough slots to reach the log's window
		w.weather.linkTime, w.weather.diskTime, w.weather.thinkTime = 2*time.Millisecond, time.Millisecond, 8*time.Millisecond
	}
	if w.chance(0.03) { // syncs that outlast the timers of an election
		w.weather.diskTime = 12 * tick
	}
	for _, n := range w.nodes {
		w.after(w.upTo(4*tick), n.start)
	}
	var faults []func()
	for _, fault := range []func(){w.crashOne, w.crashCoordinator, w.crashAll, w.partition, w.isolateCoordinator, w.pause, w.rewire, func() { w.clog() }, w.mislead, w.maintain, w.closeOne} {
		if w.chance(0.6) {
			faults = append(faults, fault)
		}
	}
	if w.ordered {
		faults = append(faults, w.usurp)
	}
	if w.watched {
		faults = append(faults, w.quietSpell, w.quietSpell)
	}
	if w.chance(0.25) {
		faults = append(faults, w.rot)
	}
	if w.chance(0.1) {
		faults = append(faults, w.sparingly(w.pester))
	}
	if w.chance(0.55) {
		for _, change := range []func(){w.joinOne, w.removeOne, w.reconfigure, w.reconfigure, w.switchToAny, w.wipe, w.runEmptyTwin} {
			if w.chance(0.7) {
				faults = append(faults, w.sparingly(change))
			}
		}
		if w.Witnesses > 0 {
			faults = append(faults, w.sparingly(w.changeRole), w.sparingly(w.changeRole), w.sparingly(w.changeRole))
		}
	} else if w.chance(0.6) { // a member that joined later would never have known the copy's original
		useCopy := w.useOldCopy()
		faults = append(faults, useCopy, useCopy, useCopy)
	}
	faults = append(faults, w.misguide, w.mend)
	end, gap := w.now+2*time.Second+w.upTo(8*time.Second), pick(w, 4*tick, 12*tick, 30*tick)
	w.runClients(end)
	for w.now < end {
		w.runFor(w.upTo(gap))
		pick(w, faults...)()
	}
}

// sparingly lets a change happen a few times. Each epoch costs a window of slots.
func (w *world) sparingly(change func()) func() {
	left := 1 + w.rng.IntN(3)
	return func() {
		if left--; left >= 0 {
			change()
		} else {
			w.mend()
		}
	}
}

func (w *world) crashFor(n *node, downTime time.Duration) {
	n.crash()
	w.startWithin(n, downTime)
}

func (w *world) startWithin(n *node, downTime time.Duration) {
	w.after(w.upTo(downTime), func() {
		if !w.history.calm {
			n.start()
		}
	})
}

func (w *world) crashOne() { w.crashFor(pick(w, w.present()...), pick(w, tick, 40*tick)) }

func (w *world) aCoordinator() *node {
	if i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.up() && n.status.Coordinator == n.id }); i >= 0 {
		return w.nodes[i]
	}
	return pick(w, w.present()...)
}

func (w *world) crashCoordinator() { w.crashFor(w.aCoordinator(), pick(w, tick, 40*tick)) }

func (w *world) crashAll() {
	for _, n := range w.nodes {
		w.crashFor(n, 6*tick)
	}
}

// strikeAfterOutput aims crashes at the moment when they hurt most: messages
// have just left, or a write has just begun, and that write is not yet durable.
func (n *node) strikeAfterOutput(out *log.Output) {
	if life := n.life; out.Write != nil && n.chance(n.weather.ambush) {
		n.after(n.upTo(n.weather.diskTime), func() {
			if n.life == life && !n.history.calm {
				n.crashFor(n, pick(n.world, tick/10, 10*tick))
			}
		})
	}
}

// partition splits the cluster in two, or cuts links one way at random.
func (w *world) partition() {
	w.stats.Partitions++
	side, ragged := w.rng.Uint64(), w.chance(0.5)
	for from := range w.nodes {
		for to := range w.nodes {
			w.cut[from][to] = side>>from&1 != side>>to&1
			if ragged {
				w.cut[from][to] = w.chance(0.25)
			}
		}
	}
	w.tracef("links cut by side %b, or at random: %t", side&(1<<len(w.nodes)-1), ragged)
}

func (w *world) isolateCoordinator() {
	w.stats.Partitions++
	w.mend()
	c, keep := w.aCoordinator(), pick(w, w.nodes...)
	for _, other := range w.nodes {
		w.cut[c.number][other.number], w.cut[other.number][c.number] = other != keep, other != keep
	}
	w.tracef("%s is cut off from all but %s", c.id, keep.id)
}

func (w *world) mend() {
	w.tracef("links mended")
	clear(w.cut[:])
	clear(w.clogged[:])
}

// pause stops a process, as a long garbage collection or a stopped VM does.
func (w *world) pause() {
	if n := pick(w, w.aCoordinator(), pick(w, w.nodes...)); n.up() {
		n.pausedUntil = w.now + w.upTo(30*tick)
		w.tracef("%s pauses until %v", n.id, n.pausedUntil)
	}
}

// mislead tells nodes that the connection from a live coordinator has closed.
func (w *world) mislead() {
	c := w.aCoordinator()
	for _, n := range w.nodes {
		if w.chance(0.8) {
			n.later(w.latency(), func() { n.disconnect(c.id) })
		}
	}
}

// misguide gives every node a hint of its own: split, wrong, partial or empty.
// The hints stay as they are when the other faults end.
func (w *world) misguide() {
	for _, n := range w.nodes {
		var hint []string
		for _, i := range w.rng.Perm(len(w.nodes)) {
			hint = append(hint, w.nodes[i].id)
		}
		switch w.rng.IntN(3) {
		case 0:
			hint = hint[:w.rng.IntN(len(hint))]
		case 1:
			hint = append([]string{n.id}, hint...)
		}
		n.later(0, func() { n.replica.Hint(hint) })
	}
}
