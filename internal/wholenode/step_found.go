package wholenode

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
)

// foundByCall has standbys found the cluster through Found, while any of them restart.
func (w *world) foundByCall() {
	for _, m := range w.members {
		m.dir.finds = byStandby
	}
	callers := w.some(w.members)
	begin := func(members []*member) {
		for _, m := range members {
			if w.start(m); slices.Contains(callers, m) {
				w.callFound(m)
			}
		}
	}
	begin(shuffled(w.dice, w.members))
	hasCluster := func(m *member) bool { return m.process.node.Status().Cluster != "" }
	for range w.IntN(3) {
		if w.linger(2); w.chance(0.5) {
			w.await(w.patience(), func() bool { return len(those(w.members, hasCluster)) > 0 })
		}
		stopped := pick(w.dice, w.some(w.members), w.members)
		for _, m := range stopped {
			w.stop(m)
		}
		begin(stopped)
	}
}

// callFound is what a program does at each start. Only a node that has its cluster may refuse.
func (w *world) callFound(m *member) {
	w.trace.act("call Found on %s", m.id)
	node := m.process.node
	err := node.Found(w.ctx, addresses(w.founding))
	if err != nil && (!errors.Is(err, rsm.ErrRefused) || !w.await(w.timeout, func() bool { return node.Status().Cluster != "" })) {
		w.giveUp(Settles, "%s neither founds a cluster nor has one: %v", m.id, err)
	}
}

// foundAgain wipes a founder whose program calls Found whenever it has no data. It must get its old place.
func (w *world) foundAgain() bool {
	w.settle()
	m := w.one(w.dispensable, (*member).votes, func(m *member) bool { return m.founder })
	if m == nil {
		return false
	}
	w.trace.act("wipe %s", m.id)
	w.exchange(m, w.emptyDirectory(byStandby))
	w.start(m)
	w.callFound(m)
	w.settle()
	return true
}

// standByAfterRemoval removes a running node and adds it again. In between it must found nothing.
// The node needs a real directory, so it is one that comes for this step only.
func (w *world) standByAfterRemoval() bool {
	if len(w.members) == maxMembers || w.ids == maxIDs {
		return false
	}
	w.settle()
	via, m := w.one(), w.newStandby(w.chance(0.3))
	m.dir = &directory{path: w.t.TempDir(), finds: byLastingStandby}
	join, leave := reshuffle{added: []*member{m}}, reshuffle{removed: []*member{m}}
	w.carryOut(join)

	m.dir.intact.Store(false)
	w.change(via, leave)
	if !w.await(w.patience(), func() bool { return m.process.node.Status().Cluster == "" }) {
		w.giveUp(ComesBack, "does not stand by after its removal: %s", m.process.describe())
	}
	if w.chance(0.3) {
		w.stop(m)
		w.start(m)
	}
	if err := m.process.node.Found(w.ctx, addresses(join.added)); !errors.Is(err, rsm.ErrRefused) {
		w.giveUp(OneCluster, "%s has been a member, and Found gives %v", m.id, err)
	}
	w.linger(2)
	w.change(via, join)
	w.settle()
	w.demand(ComesBack, w.patience(), m)

	m.dir.intact.Store(false)
	w.change(via, leave)
	w.members = w.others(m)
	w.stop(m)
	return true
}

// change makes a change while nothing fails.
func (w *world) change(via *member, r reshuffle) {
	w.trace.act("change %v through %s", r.changes(), via.id)
	// A newcomer may need a snapshot. Each one that finds a disk full costs it a pause of up to ten timeouts.
	ctx, cancel := context.WithTimeout(w.ctx, w.patience()+time.Duration(w.shortages)*time.Duration(len(w.members))*10*w.timeout)
	defer cancel()
	if err := via.process.node.ChangeMembers(ctx, r.changes()...); err != nil {
		w.giveUp(Serves, "%s does not make the change: %v", via.id, err)
	}
}
