package transport

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
)

var (
	errReplaced = errors.New("replaced by a newer connection")
	errMoved    = errors.New("the peer has moved")
)

// contact is the part of a peer that outlasts a new member or session of this node.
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

// peer is the connections between one start of this node and one other
// ID, which is a member's or a guest's.
type peer struct {
	*contact
	self    log.Claim
	silence time.Duration
	// ctx ends when the peer is dropped, at a new member or session of this node, and at Close.
	ctx    context.Context
	cancel context.CancelCauseFunc
	out    [standingLanes]*link
	// doubted holds a token when a checkup is due.
	doubted chan struct{}
	// used is set by a guest's traffic, and cleared by its watcher.
	used atomic.Bool
	// watched says that watchGuest is running. Transport.mu guards it.
	watched bool

	mu sync.Mutex
	// Those of the ties that have not ended lead to one start of one node.
	ties []*tie
	// vacated is when an inbound connection last ended.
	vacated time.Time
}

// tie is a peer's record of one connection whose handshake has succeeded.
type tie struct {
	// claim is the other side's. Once the tie is attached, peer.mu guards it.
	claim   log.Claim
	addr    string
	lane    lane
	inbound bool
	// advertised and source are an inbound connection's: where its dialer listens,
	// and the IP that it came from. Either may be empty.
	advertised, source string
	// beats is the holder to which Config.Contest preferred this connection, if any.
	beats log.Claim
	// bereft says that the node's urgent lane has broken since. peer.mu guards it.
	bereft bool
	// after has the detached channels of the rivals' urgent lanes, whose Down must
	// come before this connection's first Receive.
	after    []<-chan struct{}
	detached chan struct{}

	// The connection closes when ctx ends.
	ctx   context.Context
	end   context.CancelCauseFunc
	since time.Time
	// heard is the time from since to the latest delivery.
	heard atomic.Int64
	// receipts counts those that an outbound lane has had.
	receipts atomic.Uint64
}

// replaces reports whether c and old are the same inbound lane.
func (c *tie) replaces(old *tie) bool {
	return old.inbound && c.inbound && old.lane == c.lane && c.lane < standingLanes
}

func (c *tie) ousted() bool { return errors.Is(context.Cause(c.ctx), errOusted) }

func (c *tie) hear() { c.heard.Store(int64(time.Since(c.since))) }

func (c *tie) silentFor() time.Duration { return time.Since(c.since) - time.Duration(c.heard.Load()) }

func (t *Transport) newPeer(c *contact) *peer {
	p := &peer{contact: c, self: *t.self.Load(), silence: t.cfg.Silence, vacated: time.Now(), doubted: make(chan struct{}, 1)}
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

// attach records c and ends the connections that it replaces: those of its
// rivals, and the same inbound lane's. If it succeeds, detach must follow.
func (p *peer) attach(c *tie) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if old := p.holder(c); old != nil {
		return &heldError{holder: old.claim, addr: old.addr}
	}
	// The address comes first, as the lanes that are ended below dial again at once.
	moved := p.locate(c)
	// A node with several IPs, or behind NAT, seems to move all the time. It has moved
	// for sure if it left a lane open, and is not known to be the same process.
	left := moved && slices.ContainsFunc(p.ties, func(old *tie) bool {
		return c.replaces(old) && old.ctx.Err() == nil && (old.claim.Session == 0 || c.claim.Session == 0)
	})
	if moved {
		p.doubt()
	}
	for _, old := range p.ties {
		rival := rivals(old.claim, c.claim)
		switch {
		case rival:
			old.end(errOusted)
		case c.replaces(old):
			// The peer found that connection dead, so those to it may be too.
			old.end(errReplaced)
			p.doubt()
		case left && !old.inbound:
			old.end(errMoved)
		}
		if old.inbound && old.lane == laneUrgent && (rival || old.ousted()) {
			c.after = append(c.after, old.detached)
		}
	}
	c.ctx, c.end = context.WithCancelCause(p.ctx)
	c.since, c.detached = time.Now(), make(chan struct{})
	p.ties = append(p.ties, c)
	return nil
}

// locate learns from c where the peer is, and reports whether it has moved. The
// caller holds p.mu.
func (p *peer) locate(c *tie) (moved bool) {
	if !c.inbound || c.lane >= standingLanes {
		p.addrs.offer(c.advertised)
		return false
	}
	usurper := slices.ContainsFunc(p.ties, func(old *tie) bool { return old.ctx.Err() == nil && rivals(old.claim, c.claim) })
	return p.addrs.learn(c.advertised, c.source, usurper)
}

func (p *peer) detach(c *tie) {
	c.end(nil)
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.ties, c)
	if i < 0 {
		return // a stream may be released twice
	}
	p.ties = slices.Delete(p.ties, i, i+1)
	close(c.detached)
	if c.inbound {
		p.vacated = time.Now()
	}
}

// lose notes that the inbound urgent lane c has broken. The node's other lanes
// may have a backlog to read before their end shows, and must not keep its next
// start out meanwhile.
func (p *peer) lose(c *tie) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, other := range p.ties {
		if other.lane != laneUrgent && sameStart(other.claim, c.claim) {
			other.bereft = true
		}
	}
}

// noteCluster records the cluster that a notice on c has named.
func (p *peer) noteCluster(c *tie, id log.ClusterID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, other := range p.ties {
		if sameStart(other.claim, c.claim) {
			other.claim.Cluster = id
		}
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
