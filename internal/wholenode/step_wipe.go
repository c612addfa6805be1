package wholenode

import (
	"slices"
	"time"
)

func (w *world) wipe() bool {
	m := w.victim()
	if !w.dispensable(m) {
		return false
	}
	w.trace.act("wipe %s", m.id)
	w.exchange(m, w.replacementFor(m))
	w.linger(2)
	w.start(m)
	return true
}

// wipeWithoutQuorum starts an emptied member while too few of the others run to
// readmit it, and those may lack the last commands. It must wait, and say so.
func (w *world) wipeWithoutQuorum() bool {
	m := w.victim()
	if !w.dispensable(m) {
		return false
	}
	others := shuffled(w.dice, those(w.others(m), (*member).votes))
	for _, other := range others[w.IntN(w.quorum()):] {
		w.stop(other)
		w.linger(2)
	}
	w.trace.act("wipe %s", m.id)
	w.exchange(m, w.replacementFor(m))
	w.start(m)
	reaches := func(other *member) bool { return other.works() && other.intact() && w.linked(m, other) }
	explains := func() bool {
		st := m.process.node.Status()
		// A founder that reaches no member cannot know that the cluster has formed.
		return st.Problem != nil || len(st.Awaited) > 0 && !slices.ContainsFunc(w.others(m), reaches)
	}
	if !w.await(w.patience(), explains) {
		w.violate(SaysWhy, "no quorum runs to readmit it, but it reports no problem: %s", m.process.describe())
	}
	w.startAll()
	return true
}

// wipeInTurn replaces voters one by one, each the moment that the last is ready.
func (w *world) wipeInTurn() bool {
	if w.quorum() == len(w.voters()) {
		return false
	}
	if w.chance(0.4) {
		w.slowLinks() // a swap then takes long enough for the next wipe to fall into it
	}
	w.settle()
	for _, m := range shuffled(w.dice, w.voters())[:2+w.IntN(2)] {
		w.trace.act("wipe %s", m.id)
		w.exchange(m, w.replacementFor(m))
		w.start(m)
		select {
		case <-m.process.ready:
		case <-w.ctx.Done():
		case <-time.After(w.patience()):
			w.giveUp(ReadyNext, "%s is not ready after %v, though every other member was when it was wiped", m.id, w.patience())
		}
		w.sleep(0)
	}
	if w.chance(0.5) {
		w.stop(w.victim())
		w.demand(ReadyNext, w.patience(), those(w.members, (*member).up)...)
	}
	return true
}

// startUnmounted starts a member on an empty volume for a moment, and then on its own directory.
func (w *world) startUnmounted() bool {
	m := w.victim()
	if !m.intact() {
		return false
	}
	if w.chance(0.5) {
		w.hang(pick(w.dice, w.others(m)...))
	}
	stay := w.upTo(pick(w.dice, 2*w.timeout, 8*w.timeout))
	// A replacement waits for about three timeouts, and needs a quorum of the others.
	mayDisplace := stay > 2*w.timeout && len(those(w.others(m), (*member).votes, (*member).works)) >= w.quorum()
	if mayDisplace && !w.dispensable(m) {
		stay, mayDisplace = 2*w.timeout, false
	}
	w.stop(m)
	w.linger(2)
	empty := w.replacementFor(m)
	p := w.startVisitor(m.host, empty, w.settings(m, empty.finds, m.host))
	w.sleep(stay)
	w.halt(p, pick(w.dice, shutDown, killed))
	m.dir.intact.Store(!mayDisplace)
	w.linger(1)
	w.start(m)
	return true
}
