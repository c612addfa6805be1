package rsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/marks"
	"github.com/heardof/heardof/log"
)

// ErrDeleted means that the group has been deleted with [Host.Delete].
var ErrDeleted = errors.New("the group has been deleted")

// Delete deletes a group on all its hosts, open or not, and frees their disks. Its nodes stop with
// [ErrDeleted]. It works on any member, needs no quorum, and cannot be undone. The name is then
// free for a new group, which no host mixes up with the old one.
//
// Delete returns once the group is gone from this host and from every host that this one is
// connected to, and too few voters are left to commit anything. A host that is away deletes the
// group when it returns. A group that has not formed is deleted on the founders that have heard this one.
//
// Delete is no way to free one host's copy. A host that has missed its removal, and reaches
// no member that could tell it, deletes the group for all.
//
// An error that matches [ErrRefused] means that nothing was deleted, as this host knows no such
// group or is no member of it. After [ErrOutcomeUnknown] the deletion goes on, but the
// hosts that the error names may serve the group until they hear of it. Repeat the call to wait
// for them. A repeat succeeds, but it deletes any new group that has the name by then.
func (h *Host) Delete(ctx context.Context, name string) error {
	return describe(h.delete(ctx, name), "delete group %.255q", name)
}

func (h *Host) delete(ctx context.Context, name string) error {
	if err := errors.Join(checkGroupName(name), ctx.Err()); err != nil {
		return refused(err)
	}
	m, err := h.deleteHere(ctx, name, nil)
	if err != nil {
		return err
	}
	if m == nil { // it may be a member that was wiped
		m = &marks.Mark{Key: marks.Key{Name: name}}
	}
	known, err := h.deleteThere(ctx, *m)
	switch {
	case err != nil || !m.Key.Cluster.IsZero():
		return err
	case known.Key.Cluster.IsZero() && !m.Held:
		return refused(errors.New("this host has no such group, and is a member of none on the hosts that it reaches"))
	case known.Key.Cluster.IsZero():
		return nil
	}
	// The group has a cluster that this host had not met, or had lost the data of.
	if _, err := h.deleteHere(ctx, name, &known); err != nil {
		return err
	}
	_, err = h.deleteThere(ctx, known)
	return err
}

// deleteHere deletes whatever the host holds under a name, and returns its mark, which is an
// earlier one if it holds nothing. Given a mark, it only keeps that.
func (h *Host) deleteHere(ctx context.Context, name string, given *marks.Mark) (*marks.Mark, error) {
	type result struct {
		mark *marks.Mark
		err  error
	}
	done := make(chan result)
	work := func() (*marks.Mark, error) {
		if given != nil {
			return h.obey(h.cfg.ID, *given)
		}
		meant, err := h.checkMembership(name)
		if err != nil {
			return nil, err
		}
		defer h.lockName(name)()
		m, err := h.erase(name, true, func(held *marks.Holding) bool { return meant.IsZero() || held.Cluster == meant })
		if m != nil {
			h.logs.logger(name).Info("the group is deleted")
		}
		if m != nil || err != nil {
			return m, err
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		if m = h.marks.Last(name); m != nil && m.Left {
			return nil, refused(fmt.Errorf("this host was %w; call Delete on a member, such as one of %q", ErrRemoved, m.Members))
		}
		if deleted := h.marks.Deleted(name); m == nil && len(deleted) > 0 {
			m = deleted[len(deleted)-1]
		}
		return m, nil
	}
	if !h.spawn(func() {
		m, err := work()
		select {
		case done <- result{m, err}:
		case <-ctx.Done():
			for id := range h.post.linked() {
				if m != nil && err == nil {
					h.tellMark(id, m, 0)
				}
			}
		}
	}) {
		return nil, h.Err()
	}
	select {
	case r := <-done:
		return r.mark, r.err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: the group is still stopping on this host: %w", ErrOutcomeUnknown, ctx.Err())
	}
}

// checkMembership keeps a host from deleting a group that goes on without it, of which it only has
// what a missed removal or an abandoned move has left. It returns the cluster that the host holds, if any.
func (h *Host) checkMembership(name string) (log.ClusterID, error) {
	own, err := h.peek(name)
	if own == nil {
		return log.ClusterID{}, err
	}
	ctx, cancel := context.WithTimeout(h.ctx, answerTimeouts*h.cfg.FailureTimeout)
	defer cancel()
	// A host that does not answer in time counts as one that is away, since Delete needs no quorum.
	theirs, _ := h.deleteThere(ctx, marks.Mark{Key: own.Key, Left: true})
	if theirs.Epoch >= max(own.Epoch, 1) && !slices.Contains(theirs.Members, h.cfg.ID) {
		return own.Key.Cluster, refused(fmt.Errorf("this host is no member; to delete the group on all hosts, call Delete on one of %q", theirs.Members))
	}
	return own.Key.Cluster, h.Err()
}

// peek returns the mark that a group would leave, or nil if the host has none that has formed.
func (h *Host) peek(name string) (m *marks.Mark, err error) {
	defer h.lockName(name)()
	_, err = h.condemn(name, func(held *marks.Holding) bool {
		if !held.Cluster.IsZero() {
			own := held.Mark(name).Shared()
			m = &own
		}
		return false
	})
	return m, err
}

// deletion is a call of Delete that waits for other hosts. The host's lock guards it.
type deletion struct {
	// known is the group as the host with the latest epoch knew it.
	known marks.Mark
	gone  map[string]bool
	news  chan struct{}
}

// deleteThere tells the other hosts of a mark, and waits for enough of them. One that
// is Left deletes nothing, and only asks the members how they know the group.
func (h *Host) deleteThere(ctx context.Context, m marks.Mark) (known marks.Mark, err error) {
	d, call := &deletion{known: m, gone: map[string]bool{h.cfg.ID: true}, news: make(chan struct{}, 1)}, rand.Uint64()|1
	h.mu.Lock()
	h.deletions[call] = d
	h.mu.Unlock()
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.deletions, call)
	}()
	// A host that restarts may have taken the mark in and lost it, so it is told again from time to time.
	again := time.NewTicker(2 * h.cfg.FailureTimeout)
	defer again.Stop()
	for told := map[string]bool{}; ; {
		h.mu.Lock()
		known = d.known
		gone := maps.Clone(d.gone)
		h.mu.Unlock()
		var awaited []string
		for id := range h.post.linked() {
			if gone[id] {
				continue
			}
			if awaited = append(awaited, id); !told[id] {
				h.tellMark(id, &m, call)
				told[id] = true
			}
		}
		if !m.Left && !m.Key.Cluster.IsZero() && !known.Ends(func(id string) bool { return gone[id] }) {
			awaited = append(awaited, slices.DeleteFunc(slices.Clone(known.Voters), func(id string) bool { return gone[id] })...)
		}
		if len(awaited) == 0 {
			return known, nil
		}
		select {
		case <-d.news:
			continue
		case <-again.C:
			clear(told)
			continue
		case <-ctx.Done():
			err = ctx.Err()
		case <-h.ctx.Done():
			err = h.Err()
		}
		slices.Sort(awaited)
		return known, fmt.Errorf("%w: it is gone from this host, but %q have not confirmed: %w", ErrOutcomeUnknown, slices.Compact(awaited), err)
	}
}

func (h *Host) noteGone(from string, it item) {
	h.mu.Lock()
	defer h.mu.Unlock()
	d := h.deletions[it.Call]
	if d == nil {
		return
	}
	if m, own := it.Mark, &d.known; m != nil && (own.Key.Cluster.IsZero() || (m.Key == own.Key && m.Epoch > own.Epoch)) {
		d.known = m.Shared()
		d.known.Left = false
	}
	d.gone[from] = true
	signal(d.news)
}
