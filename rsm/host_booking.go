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
	// bookTimeouts is how many a host has to answer.
	bookTimeouts = 8
)

type booking struct {
	by    string
	until time.Time // zero while the move is under way
}

func (b booking) over() bool { return !b.until.IsZero() && time.Now().After(b.until) }

// book asks a host to take a group from this one alone, until unbook.
func (h *Host) book(ctx context.Context, host, name string) error {
	call, answer := rand.Uint64()|1, make(chan bool, 1)
	h.answers.Store(call, answer)
	defer h.answers.Delete(call)
	h.post.send(host, item{Kind: itemBook, Name: name, Call: call})
	patience := time.NewTimer(bookTimeouts * h.cfg.FailureTimeout)
	defer patience.Stop()
	select {
	case booked := <-answer:
		if booked {
			return nil
		}
		return refused(&absentError{fmt.Errorf("%q is being drained, or is taking the group from another host", host)})
	case <-patience.C:
		return refused(&absentError{fmt.Errorf("%q does not answer", host)})
	case <-ctx.Done():
		return refused(ctx.Err())
	}
}

func (h *Host) unbook(host, name string) { h.post.send(host, item{Kind: itemUnbook, Name: name}) }

func (h *Host) takeBooking(from string, it item) {
	if it.Kind == itemBooked || it.Kind == itemUnavailable {
		if answer, waits := h.answers.LoadAndDelete(it.Call); waits {
			answer.(chan bool) <- it.Kind == itemBooked
		}
		return
	}
	h.post.mu.Lock()
	draining := h.post.draining > 0
	h.post.mu.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.bookings) >= maxGroups {
		maps.DeleteFunc(h.bookings, func(_ string, b booking) bool { return b.over() })
	}
	switch b, taken := h.bookings[it.Name]; {
	case it.Kind == itemUnbook && b.by == from:
		h.endBooking(it.Name)
	case it.Kind == itemUnbook:
	case draining || (taken && b.by != from && !b.over()) || (!taken && len(h.bookings) >= maxGroups):
		h.post.send(from, item{Kind: itemUnavailable, Name: it.Name, Call: it.Call})
	default:
		h.bookings[it.Name] = booking{by: from}
		h.post.send(from, item{Kind: itemBooked, Name: it.Name, Call: it.Call})
	}
}

// endBooking needs the host's lock.
func (h *Host) endBooking(name string) {
	if b := h.bookings[name]; b.until.IsZero() {
		h.bookings[name] = booking{b.by, time.Now().Add(lingerTimeouts * h.cfg.FailureTimeout)}
	}
}
