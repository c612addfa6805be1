package rsm

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"
)

// Two hosts that are drained at once could each move the same group to the same host. The
// second change would add nobody, and leave the group a member short. So Drain first books its
// target for the group, and a host takes one booking for each group.

const (
	// lingerTimeouts is for how many failure timeouts a booking outlasts its move, or the
	// link to its holder. By then the other members have heard of the change.
	lingerTimeouts = 20
	// answerTimeouts is how many a host has to answer a question.
	answerTimeouts = 8
)

type booking struct {
	by    string
	until time.Time // zero while the move is under way
}

func (b booking) over() bool { return !b.until.IsZero() && time.Now().After(b.until) }

// linkWatch cancels a context when the link to a host breaks.
type linkWatch struct {
	host   string
	cancel context.CancelFunc
}

// whileBooked calls move once a host has agreed to take a group from this one alone. If the link to that host
// breaks, it may have restarted and be booked by another. So the move is cancelled, and begins again with a new booking.
func (h *Host) whileBooked(ctx context.Context, host string, request item, move func(context.Context) error) error {
	// Its number keeps it from being dropped as a repeat of an earlier one that is still queued.
	defer h.post.send(host, item{Kind: itemUnbook, Name: request.Name, Call: rand.Uint64()})
	for {
		within, release := h.untilLinkBreaks(ctx, host)
		err := h.book(within, host, request)
		if err == nil {
			err = move(within)
		}
		broke := within.Err() != nil && ctx.Err() == nil
		if release(); err == nil || !broke || h.Err() != nil {
			return err
		}
	}
}

func (h *Host) untilLinkBreaks(ctx context.Context, host string) (within context.Context, release func()) {
	within, cancel := context.WithCancel(ctx)
	watch := &linkWatch{host, cancel}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watches[watch] = struct{}{}
	return within, func() {
		cancel()
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.watches, watch)
	}
}

func (h *Host) book(ctx context.Context, host string, request item) error {
	call, answer := rand.Uint64()|1, make(chan bool, 1)
	h.answers.Store(call, answer)
	defer h.answers.Delete(call)
	request.Call = call
	h.post.send(host, request)
	patience := time.NewTimer(answerTimeouts * h.cfg.FailureTimeout)
	defer patience.Stop()
	select {
	case booked := <-answer:
		if booked {
			return nil
		}
		return refused(&absentError{fmt.Errorf("%q has been drained, or is taking the group from another host", host)})
	case <-patience.C:
		return refused(&absentError{fmt.Errorf("%q does not answer", host)})
	case <-ctx.Done():
		return refused(ctx.Err())
	}
}

func (h *Host) takeBooking(from string, it item) {
	if it.Kind == itemBooked || it.Kind == itemUnavailable {
		if answer, waits := h.answers.LoadAndDelete(it.Call); waits {
			answer.(chan bool) <- it.Kind == itemBooked
		}
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.post.mu.Lock()
	h.post.drained = h.post.draining > 0 || (h.post.drained && !it.Named)
	drained := h.post.drained
	h.post.mu.Unlock()
	if len(h.bookings) >= maxGroups {
		maps.DeleteFunc(h.bookings, func(_ string, b booking) bool { return b.over() })
	}
	switch b, taken := h.bookings[it.Name]; {
	case it.Kind == itemUnbook && b.by == from:
		h.endBooking(it.Name)
	case it.Kind == itemUnbook:
	case drained || (taken && b.by != from && !b.over()) || (!taken && len(h.bookings) >= maxGroups):
		h.post.send(from, item{Kind: itemUnavailable, Name: it.Name, Call: it.Call})
	default:
		h.bookings[it.Name] = booking{by: from}
		h.post.send(from, item{Kind: itemBooked, Name: it.Name, Call: it.Call})
	}
}

// awaited returns the groups that other hosts are moving here.
func (h *Host) awaited() (names []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name, b := range h.bookings {
		if b.until.IsZero() {
			names = append(names, name)
		}
	}
	return names
}

// endBooking needs the host's lock.
func (h *Host) endBooking(name string) {
	if b := h.bookings[name]; b.until.IsZero() {
		h.bookings[name] = booking{b.by, time.Now().Add(lingerTimeouts * h.cfg.FailureTimeout)}
	}
}
