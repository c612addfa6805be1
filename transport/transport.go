// Package transport carries a node's traffic over one TCP port.
//
// Messages flow one way on a connection. A node dials each peer once per lane,
// so that heartbeats never wait behind bulk data. Delivery is best effort: a
// lane keeps its order and never delivers a damaged or repeated message, but
// it drops messages when its queue is full or its connection breaks.
//
// Other protocols share the port as a [Service].
package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

// Transport is one node's connections. Its methods are safe for concurrent use.
type Transport struct {
	cfg      Config
	security *security
	// unusable is why the security settings allow no connection at all.
	unusable error
	reports  *reporter
	timing   timing
	// carrier is nil unless the node is a host of many groups.
	carrier bridge.Carrier

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	// self is replaced whole, under mu.
	self atomic.Pointer[log.Claim]
	// peers is replaced whole, under mu, so that Send needs no shared lock.
	peers    atomic.Pointer[roster]
	handlers sync.Map // Service to Handler
	lobby    lobby
	// streams holds a token for each inbound stream.
	streams chan struct{}

	// mu orders changes of the roster, and keeps them from starting goroutines
	// once Close waits for them.
	mu sync.Mutex
}

// New starts listening and dialling. It does not wait for peers, and callbacks
// may run before it returns.
func New(cfg Config) *Transport { return start(cfg, defaultTiming()) }

func start(cfg Config, times timing) *Transport {
	t := &Transport{
		cfg: cfg.withDefaults(), reports: newReporter(cfg.Logger), timing: times,
		streams: make(chan struct{}, maxStreams),
	}
	t.cfg.Secret, t.cfg.AcceptSecrets = nil, nil
	if t.security, t.unusable = newSecurity(&cfg); t.unusable != nil {
		t.reports.log(slog.LevelError, "the security settings allow no connection", "", "err", t.unusable)
	} else {
		t.warnOfSettings(&cfg)
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.self.Store(&log.Claim{Member: cfg.Self, Session: cfg.Session, Cluster: cfg.Cluster, Founders: cfg.Founders})
	t.peers.Store(&roster{})
	if l, ok := cfg.Listener.(bridge.Listener); ok {
		t.carrier = l.Carrier
		t.carrier.Start(hosted{t})
	}
	if t.security != nil && t.security.certificates != nil && cfg.CertificateChecked != nil {
		t.watchCertificate()
	}
	t.SetPeers(cfg.Peers)
	t.running.Go(t.accept)
	return t
}

// Send queues a copy of *m, which shares m's slices and may wait for the next
// Flush. It never blocks. It drops the message if to is neither peer nor guest,
// the last dial to it failed and no other is due, the queue is full, or m is
// too large.
func (t *Transport) Send(to string, m *log.Message) {
	p := t.peer(to)
	if p == nil || t.carrier != nil {
		return
	}
	if m.Urgent() {
		p.out[laneUrgent].send(m)
	} else {
		p.out[laneBulk].send(m)
	}
}

// Flush starts writing what Send has queued, and never waits for the network.
// Messages queued together for one lane of one peer share a system call, which
// Flush makes itself if they are few and the lane is idle and plain TCP.
func (t *Transport) Flush() {
	for _, p := range t.roster() {
		p.out[laneUrgent].flush()
		p.out[laneBulk].flush()
	}
}

// Close closes the listener and every connection, discards queued messages, and
// waits for the Transport's goroutines. It never waits for the network, but it
// does wait for callbacks that are running. It may be called more than once.
func (t *Transport) Close() error {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	err := t.cfg.Listener.Close()
	t.running.Wait()
	if err != nil && !errors.Is(err, net.ErrClosed) {
		return fmt.Errorf("transport: close listener: %w", err)
	}
	return nil
}

// bind closes conn when ctx ends, which interrupts any read or write. The
// function returned closes it sooner, and must be called.
func bind(ctx context.Context, conn net.Conn) (release func()) {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return func() {
		stop()
		_ = conn.Close()
	}
}

// signal leaves a token in c, whose capacity is one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
