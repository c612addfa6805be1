package wholenode

import (
	"context"
	"strings"
)

// takeSnapshots has some members write one, if they can.
func (w *world) takeSnapshots() bool {
	members := those(w.mustServe(), (*member).intact)
	if len(members) == 0 {
		return false
	}
	w.demand(Serves, w.patience(), members...)
	ctx, cancel := context.WithTimeout(w.ctx, w.patience())
	defer cancel()
	for _, m := range w.some(members) {
		w.trace.act("take a snapshot on %s", m.id)
		if err := m.process.node.Snapshot(ctx); err != nil {
			w.giveUp(Serves, "%s takes no snapshot: %v", m.id, err)
		}
	}
	return true
}

// afflict has the FSMs of some members, or of all, meet a mishap at their next command, and sends one.
func (w *world) afflict(what string, mishap func()) []*member {
	members := w.some(w.members)
	w.trace.act("Apply %s on %v", what, members)
	for _, m := range members {
		m.process.unwatch()
		m.process.state.mishap.Store(&mishap)
	}
	ctx, cancel := context.WithTimeout(w.ctx, w.patience())
	p := w.one().process
	w.background.Go(func() {
		defer cancel()
		_ = w.propose(ctx, p, 0) // the history judges how it fails
	})
	return members
}

// panicInApply stops members by a panic. Each must say so, and come back when it is opened again.
func (w *world) panicInApply() bool {
	const cause = "a bug in the FSM"
	w.fleet.settle()
	members := w.afflict("panics", func() { panic(cause) })
	stopped := func(m *member) bool { return closed(m.process.node.Done()) }
	// Those that stop first may take the quorum along before the others have learnt of the command.
	if !w.await(w.patience(), func() bool { return len(those(members, stopped)) > 0 }) {
		w.giveUp(Contained, "none of %v has stopped", members)
	}
	w.fleet.expectOthersServe(w)
	for _, m := range members {
		if err := m.process.node.Err(); err != nil && !strings.Contains(err.Error(), cause) {
			w.violate(Contained, "%s has stopped, but not for its panic: %v", m.id, err)
		}
		w.fleet.machine(m.id).close(w.name, killed)
	}
	w.expectService()
	return true
}

// hangInApply holds up some of a group's FSMs for a while.
func (w *world) hangInApply() bool {
	w.fleet.settle()
	hang, release := context.WithCancel(w.ctx)
	defer release()
	members := w.afflict("hangs", func() { <-hang.Done() })
	w.sleep(w.upTo(10 * w.timeout))
	w.fleet.expectOthersServe(w)
	if rest := those(w.members, func(m *member) bool { return m.process.state.mishap.Load() == nil }); len(those(rest, (*member).votes)) >= w.quorum() {
		w.demand(Contained, w.patience(), rest...)
	}
	release()
	w.demand(Serves, w.patience(), members...)
	for _, m := range members {
		w.fleet.machine(m.id).close(w.name, shutDown) // so that it has a watcher again
		w.start(m)
	}
	return true
}
