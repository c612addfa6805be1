package transport

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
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
	// took is the time from the start of its connect to its answer.
	took time.Duration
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

	// A token from again has the addresses tried anew.
	again <-chan struct{}
	// While keen returns true, each address is dialled again and again beside the
	// tries that are pending: those may hang, or may be on a slow link. Nil means never.
	keen func() bool
	// missed is told when every address has failed, but later tries are pending.
	missed func(error)

	routes   map[string]*route
	pending  int
	finished chan *try
	// moves is the peer's count of them when the search last looked.
	moves uint64
	// failure is the first refusal, or else the first failure, since missedAt.
	failure  error
	missedAt time.Time
}

// route is a search's record of one address.
type route struct {
	tries []*try // those that are pending
	// began is when the latest try did.
	began time.Time
	// open says that the address takes a turn, as if it had not been tried.
	open   bool
	failed bool
}

func (r *route) connected() bool {
	return slices.ContainsFunc(r.tries, func(t *try) bool { return t.connected.Load() })
}

// try is one dial of one address.
type try struct {
	addr      string
	began     time.Time
	cancel    context.CancelFunc
	connected atomic.Bool
	// patient says that it has time to resolve a name. One for each address is
	// enough, and more would pile up where connects hang.
	patient bool
	// outdated says that the peer has shown signs of life since the try began.
	outdated bool

	call *call
	err  error
}

// run connects to the peer. If all its addresses fail, the error is the first
// refusal, or else the first failure, and run may be called again.
func (s *search) run(ctx context.Context) (*line, error) {
	s.begin()
	defer s.abandon()
	ticker := time.NewTicker(s.t.timing.redial / 8)
	defer ticker.Stop()
	var headStart <-chan time.Time
	// due says that the next address need not wait for the latest.
	for due := true; ; {
		if due && s.dialNext(ctx) {
			due, headStart = false, time.After(s.t.timing.headStart)
		}
		if s.pending == 0 {
			break
		}
		select {
		case <-headStart:
			due = true
		case <-ticker.C:
			s.redial(ctx)
		case <-s.again:
			due = s.renew() || due
		case try := <-s.finished:
			due = true
			line, err := s.conclude(try)
			if err == nil {
				return line, nil
			}
			s.fail(try, err)
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case s.failure == nil:
		return nil, errNoAddress
	}
	return nil, s.failure
}

// begin keeps of an earlier run only when each address was dialled, so that one
// late in the order is not dialled less often than the first.
func (s *search) begin() {
	earlier := s.routes
	s.routes, s.pending, s.finished = map[string]*route{}, 0, make(chan *try)
	s.moves, s.failure, s.missedAt = s.peer.addrs.moves.Load(), nil, time.Now()
	for _, addr := range s.peer.addrs.list() {
		if r := earlier[addr]; r != nil {
			s.routes[addr] = &route{began: r.began, open: true}
		}
	}
}

// dialNext starts on the first address whose turn it is, if there is one.
func (s *search) dialNext(ctx context.Context) (started bool) {
	for _, addr := range s.peer.addrs.list() {
		if s.routes[addr] == nil {
			s.routes[addr] = &route{open: true}
		}
		if s.routes[addr].open && s.dial(ctx, addr) {
			return true
		}
	}
	return false
}

// redial starts on each address that was last dialled long enough ago.
func (s *search) redial(ctx context.Context) {
	list := s.peer.addrs.list()
	maps.DeleteFunc(s.routes, func(addr string, r *route) bool { return len(r.tries) == 0 && !slices.Contains(list, addr) })
	if s.keen == nil || !s.keen() {
		return
	}
	for _, addr := range list {
		r, interval := s.routes[addr], s.t.timing.redial
		if r != nil && r.connected() {
			// Handshakes take bandwidth, and too many would starve each other.
			interval *= 3
		}
		if r != nil && time.Since(r.began) >= interval {
			s.dial(ctx, addr)
		}
	}
}

func (s *search) dial(ctx context.Context, addr string) (started bool) {
	r := s.routes[addr]
	if ctx.Err() != nil || len(r.tries) >= maxTries {
		return false
	}
	ctx, cancel := context.WithCancel(ctx)
	patient := !slices.ContainsFunc(r.tries, func(t *try) bool { return t.patient })
	try := &try{addr: addr, began: time.Now(), cancel: cancel, patient: patient}
	r.tries, r.began, r.open = append(r.tries, try), try.began, false
	s.pending++
	go func() {
		defer cancel()
		self, _ := s.t.claimTo(s.peer)
		h := s.t.hello(self, s.peer.id, s.lane, s.service)
		try.call, try.err = s.t.ring(ctx, addr, patient, h, func() { try.connected.Store(true) })
		s.finished <- try
	}()
	return true
}

// renew acts on a sign that the peer is up, and reports whether to dial at once.
func (s *search) renew() (due bool) {
	moves := s.peer.addrs.moves.Load()
	moved := moves != s.moves
	s.moves = moves
	for _, r := range s.routes {
		for _, try := range r.tries {
			try.outdated = true
		}
		// A connect begun during a partition would wait for TCP's next retry.
		stale := !r.connected() && time.Since(r.began) > s.t.timing.staleDial
		if r.failed = false; !r.open && (moved || stale || len(r.tries) == 0) {
			r.open, due = true, true
		}
	}
	return due || moved
}

// conclude gives the verdict on a finished try.
func (s *search) conclude(done *try) (*line, error) {
	s.pending--
	r := s.routes[done.addr]
	r.tries = slices.DeleteFunc(r.tries, func(t *try) bool { return t == done })
	if done.err != nil {
		return nil, done.err
	}
	p, conn, took := s.peer, done.call.conn, time.Since(done.began)
	c := &tie{claim: done.call.answer.claim(), addr: done.addr, lane: s.lane}
	err := s.t.contest(p, c)
	if err == nil {
		err = p.attach(c)
	}
	if err != nil {
		defer func() { _ = conn.Close() }()
		return nil, done.call.refuse(err)
	}
	unbind := bind(c.ctx, conn)
	release := func() { unbind(); p.detach(c) }
	if err := done.call.accept(); err != nil {
		release()
		return nil, err
	}
	p.addrs.keep(done.addr)
	return &line{tie: c, conn: conn, told: done.call.hello.Cluster, took: took, release: release}, nil
}

// fail records why a try failed.
func (s *search) fail(try *try, err error) {
	if s.failure == nil || IsRefusal(err) && !IsRefusal(s.failure) {
		s.failure = err
	}
	r := s.routes[try.addr]
	if try.outdated {
		r.open = r.open || len(r.tries) == 0
		return
	}
	r.failed = true
	hopeful := func(addr string) bool { return s.routes[addr] == nil || !s.routes[addr].failed }
	if s.missed == nil || s.pending == 0 || time.Since(s.missedAt) < s.t.timing.handshake ||
		slices.ContainsFunc(s.peer.addrs.list(), hopeful) {
		return
	}
	s.missed(s.failure)
	s.failure, s.missedAt = nil, time.Now()
	for _, r := range s.routes {
		r.failed = false
	}
}

// abandon ends the tries that are pending, and waits for them.
func (s *search) abandon() {
	for _, r := range s.routes {
		for _, try := range r.tries {
			try.cancel()
		}
	}
	for range s.pending {
		if try := <-s.finished; try.err == nil {
			_ = try.call.conn.Close()
		}
	}
}
