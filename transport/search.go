package transport

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
)

var errNoAddress = errors.New("no address is known")

// line is a dialled connection whose handshake is over.
type line struct {
	*tie
	conn net.Conn
	// told is the cluster that the hello named.
	told log.ClusterID
	// release closes the connection, and must be called.
	release func()
}

// search dials a peer's addresses in turn until one answers. Each has a head
// start on the next, so one that swallows packets does not hold up the rest.
// Only the first good answer gets a verdict, so the others replace nothing.
type search struct {
	t       *Transport
	peer    *peer
	lane    lane
	service Service

	tries    map[string]*try
	pending  int
	finished chan *try
}

// try is the dial of one address.
type try struct {
	addr      string
	began     time.Time
	cancel    context.CancelFunc
	connected atomic.Bool
	// outdated says that the peer has shown signs of life since the try began.
	over, outdated bool

	call *call
	err  error
}

// reach connects to p. A token from again has the failed addresses tried anew.
// If all fail, the error is the first refusal, or else the first failure.
func (t *Transport) reach(ctx context.Context, p *peer, l lane, service Service, again <-chan struct{}) (*line, error) {
	s := search{t: t, peer: p, lane: l, service: service, tries: map[string]*try{}, finished: make(chan *try)}
	defer s.abandon()
	var failure error
	var headStart <-chan time.Time
	// due says that the next address need not wait for the latest.
	for due := true; ; {
		if due && s.dialNext(ctx) {
			due, headStart = false, time.After(t.timing.headStart)
		}
		if s.pending == 0 {
			break
		}
		select {
		case <-headStart:
			due = true
		case <-again:
			due = s.renew() || due
		case try := <-s.finished:
			due = true
			line, err := s.conclude(try)
			if err == nil {
				return line, nil
			}
			if failure == nil || IsRefusal(err) && !IsRefusal(failure) {
				failure = err
			}
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case failure == nil:
		return nil, errNoAddress
	}
	return nil, failure
}

// dialNext starts on the first address that has not been tried, if there is one.
func (s *search) dialNext(ctx context.Context) (started bool) {
	for _, addr := range s.peer.addrs.list() {
		if s.tries[addr] != nil || ctx.Err() != nil {
			continue
		}
		ctx, cancel := context.WithCancel(ctx)
		try := &try{addr: addr, began: time.Now(), cancel: cancel}
		s.tries[addr] = try
		s.pending++
		go func() {
			defer cancel()
			self, _ := s.t.claimTo(s.peer)
			h := s.t.hello(self, s.peer.id, s.lane, s.service)
			try.call, try.err = s.t.ring(ctx, addr, h, func() { try.connected.Store(true) })
			s.finished <- try
		}()
		return true
	}
	return false
}

// renew forgets the failures so far, and reports whether there were any.
func (s *search) renew() (forgot bool) {
	for addr, try := range s.tries {
		try.outdated = true
		switch {
		case try.over:
			delete(s.tries, addr)
			forgot = true
		case !try.connected.Load() && time.Since(try.began) > s.t.timing.staleDial:
			// A connect begun during a partition would wait for TCP's next retry.
			try.cancel()
		}
	}
	return forgot
}

// conclude gives the verdict on a finished try.
func (s *search) conclude(try *try) (*line, error) {
	s.pending--
	if try.over = true; try.outdated {
		delete(s.tries, try.addr)
	}
	if try.err != nil {
		return nil, try.err
	}
	p, conn := s.peer, try.call.conn
	c := &tie{claim: try.call.answer.claim(), addr: try.addr, lane: s.lane}
	err := s.t.contest(p, c)
	if err == nil {
		err = p.attach(c)
	}
	if err != nil {
		defer func() { _ = conn.Close() }()
		return nil, try.call.refuse(err)
	}
	unbind := bind(c.ctx, conn)
	release := func() { unbind(); p.detach(c) }
	if err := try.call.accept(); err != nil {
		release()
		return nil, err
	}
	p.addrs.keep(try.addr)
	return &line{tie: c, conn: conn, told: try.call.hello.Cluster, release: release}, nil
}

// abandon ends the tries that are pending, and waits for them.
func (s *search) abandon() {
	for _, try := range s.tries {
		try.cancel()
	}
	for range s.pending {
		if try := <-s.finished; try.err == nil {
			_ = try.call.conn.Close()
		}
	}
}
