package rsm

import (
	"context"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/marks"
	"github.com/heardof/heardof/log"
)

// Wanted returns a channel that names the groups which other hosts expect on this one: those that
// are being moved here, and those of which it is a member but has lost the data. Answer
// each with [Host.Open], as a Standby. The channel is closed when ctx ends or the host stops.
//
// It never names a deleted group, or one in [Host.Groups], so a group that you have closed stays
// closed. Names wait until they are received, and each goes to one channel. One that you ignore
// comes again only if it is asked for again, after 20 failure timeouts at the earliest.
func (h *Host) Wanted(ctx context.Context) <-chan string {
	names := make(chan string)
	if !h.spawn(func() { h.offerWanted(ctx, names) }) {
		close(names)
	}
	return names
}

// wantAgainTimeouts is for how many failure timeouts a name is not repeated.
const wantAgainTimeouts = 20

// wanted is the groups that other hosts expect here. The host's lock guards it.
type wanted struct {
	names map[string]*want
	queue []*want // may have some that are in names no longer
	// news is closed and replaced when the queue has grown.
	news chan struct{}
}

type want struct {
	name    string
	cluster log.ClusterID
	givenAt time.Time // zero while it waits
	// void is closed if the name is no longer wanted.
	void chan struct{}
}

// drop takes a name off the list.
func (w *wanted) drop(name string) {
	if old := w.names[name]; old != nil {
		close(old.void)
		delete(w.names, name)
	}
}

// forget is drop for one cluster.
func (w *wanted) forget(name string, cluster log.ClusterID) {
	if old := w.names[name]; old != nil && old.cluster == cluster {
		w.drop(name)
	}
}

func (w *wanted) enqueue(next *want) {
	if len(w.queue) >= 2*maxGroups {
		w.queue = slices.DeleteFunc(w.queue, func(old *want) bool { return w.names[old.name] != old })
	}
	w.queue = append(w.queue, next)
	close(w.news)
	w.news = make(chan struct{})
}

// next returns nil if no name waits.
func (w *wanted) next() *want {
	for len(w.queue) > 0 {
		first := w.queue[0]
		if w.queue = w.queue[1:]; w.names[first.name] == first {
			return first
		}
	}
	w.queue = nil
	return nil
}

func (h *Host) offerWanted(ctx context.Context, names chan<- string) {
	defer close(names)
	for ctx.Err() == nil && h.Err() == nil {
		h.mu.Lock()
		w, over := h.wanted.next(), h.wanted.news
		h.mu.Unlock()
		out, name, given := names, "", false
		if w == nil {
			out = nil
		} else {
			name, over = w.name, w.void
		}
		select {
		case out <- name:
			given = true
		case <-over:
			continue
		case <-ctx.Done():
		case <-h.ctx.Done():
		}
		h.mu.Lock()
		if given {
			w.givenAt = time.Now()
		} else if w != nil {
			h.wanted.enqueue(w)
		}
		h.mu.Unlock()
	}
}

// noteWanted takes another host's word that this one belongs in a group.
func (h *Host) noteWanted(from string, expected *marks.Mark, invited bool) {
	name := expected.Key.Name
	h.mu.Lock()
	defer h.mu.Unlock()
	if m := h.marks.Bars(name, log.Claim{Cluster: expected.Key.Cluster}); m != nil {
		h.tellMark(from, m, 0)
	}
	w := &h.wanted
	switch old := w.names[name]; {
	case h.groups[name] != nil || !h.marks.Welcomes(expected, invited):
	case old == nil && len(w.names) >= maxGroups:
	case old == nil || old.cluster != expected.Key.Cluster ||
		(!old.givenAt.IsZero() && time.Since(old.givenAt) >= wantAgainTimeouts*h.cfg.FailureTimeout):
		w.drop(name)
		w.names[name] = &want{name: name, cluster: expected.Key.Cluster, void: make(chan struct{})}
		w.enqueue(w.names[name])
	}
}

// confirmMissing tells a host that lacks a group whether it is a member. A message alone does
// not show that, as a group also writes to those that it has just removed.
func (h *Host) confirmMissing(host, name string) {
	if n := h.Node(name); n != nil {
		if held := n.group.held.Load(); held != nil && held.Has(host) {
			n.group.expect(host, itemExpected)
		}
	}
}

// expect asks a host to open the group.
func (g *group) expect(host string, kind itemKind) {
	if held := g.held.Load(); held != nil && !held.Cluster.IsZero() {
		key := marks.Key{Name: g.name, Cluster: held.Cluster}
		g.host.post.send(host, item{Kind: kind, Name: g.name, Mark: &marks.Mark{Key: key, Epoch: held.Latest.Epoch}})
	}
}
