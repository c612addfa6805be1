package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
)

var errReplaced = errors.New("replaced by a newer connection")

// contact is the part of a peer that outlasts SetSelf.
type contact struct {
	id    string
	addrs addresses
	guest atomic.Bool
	// refused says that Config.Refused was last given an error.
	refused atomic.Bool
	// A turn is held by the one goroutine that may make an inbound lane's
	// callbacks. A replaced connection keeps it while it is blocked in one.
	turns [standingLanes]chan struct{}
}

func newContact(id string) *contact {
	c := &contact{id: id}
	for l := range c.turns {
		c.turns[l] = make(chan struct{}, 1)
	}
	return c
}

// peer is the connections between one incarnation of this node and one other
// ID, which is a member's or a guest's.
type peer struct {
	*contact
	self    log.Member
	silence time.Duration
	// ctx ends when the peer is dropped, at SetSelf and at Close.
	ctx    context.Context
	cancel context.CancelCauseFunc
	out    [standingLanes]*link
	// used is set by a guest's traffic, and cleared by its watcher.
	used atomic.Bool
	// watched says that watchGuest is running. Transport.mu guards it.
	watched bool

	mu sync.Mutex
	// Those of the ties that have not ended lead to one incarnation.
	ties []*tie
	// vacated is when an inbound connection last ended.
	vacated time.Time
}

// tie is a peer's record of one connection whose handshake has succeeded.
type tie struct {
	incarnation log.Incarnation
	addr        string
	lane        lane
	inbound     bool

	// The connection closes when ctx ends.
	ctx   context.Context
	end   context.CancelCauseFunc
	since time.Time
	// heard is the time from since to the latest delivery.
	heard atomic.Int64
}

func (c *tie) hear() { c.heard.Store(int64(time.Since(c.since))) }

func (c *tie) silentFor() time.Duration { return time.Since(c.since) - time.Duration(c.heard.Load()) }

func (t *Transport) newPeer(c *contact) *peer {
	p := &peer{contact: c, self: *t.self.Load(), silence: t.cfg.Silence, vacated: time.Now()}
	p.ctx, p.cancel = context.WithCancelCause(t.ctx)
	for l := range standingLanes {
		p.out[l] = newLink(t, p, l)
	}
	return p
}

func (p *peer) hurry() {
	for _, l := range p.out {
		l.hurry()
	}
}

func (p *peer) use() {
	if p.guest.Load() {
		p.used.Store(true)
	}
}

// checkRival refuses an incarnation while another holds the ID. Only the urgent
// lane renews a hold by delivering, but any lane begins one by opening: else two
// incarnations would close each other's lanes until an urgent one got in.
func (p *peer) checkRival(incarnation log.Incarnation) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.checkRivalLocked(incarnation)
}

func (p *peer) checkRivalLocked(incarnation log.Incarnation) error {
	for _, c := range p.ties {
		if c.inbound && c.lane < standingLanes && c.incarnation != incarnation &&
			c.ctx.Err() == nil && c.silentFor() < p.silence {
			return fmt.Errorf("another node with the ID %q is running at %s", p.id, c.addr)
		}
	}
	return nil
}

// attach records c and ends the connections that it replaces: those of other
// incarnations, and the same inbound lane's. If it succeeds, detach must follow.
func (p *peer) attach(c *tie) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.checkRivalLocked(c.incarnation); err != nil {
		return err
	}
	for _, old := range p.ties {
		sameLane := old.inbound && c.inbound && old.lane == c.lane && c.lane < standingLanes
		if sameLane || old.incarnation != c.incarnation {
			old.end(errReplaced)
		}
	}
	c.ctx, c.end = context.WithCancelCause(p.ctx)
	c.since = time.Now()
	p.ties = append(p.ties, c)
	return nil
}

func (p *peer) detach(c *tie) {
	c.end(nil)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ties = slices.DeleteFunc(p.ties, func(other *tie) bool { return other == c })
	if c.inbound {
		p.vacated = time.Now()
	}
}

// absence reports whether the peer has no inbound connection, and since when.
func (p *peer) absence() (since time.Time, absent bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.vacated, !slices.ContainsFunc(p.ties, func(c *tie) bool { return c.inbound })
}

// hangUp closes the lanes that this node has dialled.
func (p *peer) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.ties {
		if !c.inbound && c.lane < standingLanes {
			c.end(nil)
		}
	}
}
