package wholenode

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

// patience is how long a cluster may take to serve. The transport needs up to
// 8 s to give up a connection and 3 s for a handshake that hangs.
func (w *world) patience() time.Duration { return 12*time.Second + 30*w.timeout }

// linked reports whether everything passes between two members, both ways.
func (w *world) linked(a, b *member) bool {
	whole := func(l memnet.Link) bool { return !l.Cut && l.CutLanes == 0 }
	return whole(w.network.Link(a.host, b.host)) && whole(w.network.Link(b.host, a.host))
}

// mustServe returns the working members that have a path to a quorum of intact
// directories. A path leads through intact members only.
func (w *world) mustServe() []*member {
	working := those(w.members, (*member).works)
	for _, first := range those(working, (*member).intact) {
		reached := []*member{first}
		for i := 0; i < len(reached); i++ {
			if from := reached[i]; from.intact() {
				reached = append(reached, those(working, func(m *member) bool {
					return !slices.Contains(reached, m) && w.linked(from, m)
				})...)
			}
		}
		if len(those(reached, (*member).votes, (*member).intact)) >= w.quorum() {
			return reached
		}
	}
	return nil
}

// expectService demands progress wherever the model says that it is possible.
func (w *world) expectService() {
	members := w.mustServe()
	if len(members) == 0 {
		w.result.Excused++
		w.expectNoneReady()
		return
	}
	w.result.Demanded++
	w.demand(Serves, w.patience(), members...)
}

func (w *world) expectNoneReady() {
	if len(those(w.voters(), (*member).up)) >= w.quorum() {
		return
	}
	w.sleep(4 * w.timeout)
	for _, m := range those(w.members, (*member).works) {
		if m.process.node.Status().Ready {
			w.violate(ReadyQuorum, "ready, though no quorum runs: %s", m.process.describe())
		}
	}
}

// demand has each member write, read and be ready within limit.
func (w *world) demand(property Property, limit time.Duration, members ...*member) {
	w.trace.act("demand service of %v", members)
	ctx, cancel := context.WithTimeout(w.ctx, limit)
	defer cancel()
	errs := make([]error, len(members))
	var calls sync.WaitGroup
	for i, m := range members {
		calls.Go(func() { errs[i] = w.use(ctx, m.process) })
	}
	calls.Wait()
	if err := errors.Join(errs...); err != nil {
		w.giveUp(property, "after %v: %v", limit, err)
	}
}

func (w *world) use(ctx context.Context, p *process) error {
	// A node with a problem turns calls away at once, and the problem may pass.
	persist := func(call func() error) error {
		for {
			if err := call(); err == nil || !pause(ctx, w.tick()) {
				return err
			}
		}
	}
	if err := persist(func() error { return w.readAfter(ctx, p) }); err != nil {
		return fmt.Errorf("%s does not get the last write: %w", p.name, err)
	}
	if err := persist(func() error { return w.propose(ctx, p, 0) }); err != nil {
		return fmt.Errorf("%s does not write: %w", p.name, err)
	}
	if err := persist(func() error { return w.read(ctx, p) }); err != nil {
		return fmt.Errorf("%s does not read: %w", p.name, err)
	}
	select {
	case <-p.ready:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%s serves, but is not ready", p.name)
	}
}

// settle ends all faults, and waits until every member is intact and knows that all are.
func (w *world) settle() {
	if w.fleet != nil {
		w.fleet.gather()
	}
	w.heal()
	for _, m := range those(w.members, (*member).hangs) {
		w.trace.act("the disk of %s works again", m.id)
		m.process.mount.release()
	}
	w.startAll()
	if !w.await(w.patience(), func() bool { return len(those(w.members, w.content)) == len(w.members) }) {
		w.giveUp(Settles, "after %v without faults, only %v are ready and see all others", w.patience(), those(w.members, w.content))
	}
}

func (w *world) content(m *member) bool {
	st := m.process.node.Status()
	return closed(m.process.ready) && st.Ready && st.Problem == nil && st.Spare == len(w.voters())-w.quorum() &&
		slices.EqualFunc(st.Members, w.members, func(seen rsm.Member, is *member) bool {
			return seen.ID == is.id && maps.Equal(seen.Meta, is.process.meta) && seen.Reachable && !seen.Joining && seen.Voter == is.votes()
		})
}

// startAll starts the members that are down, in any order.
func (w *world) startAll() {
	for _, m := range shuffled(w.dice, those(w.members, (*member).down)) {
		w.start(m)
		w.linger(1)
	}
}
