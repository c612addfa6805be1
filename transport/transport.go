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

	"github.com/heardof/heardof/log"
)

// Config describes a Transport. Self and Listener are required. Callbacks run
// on the Transport's goroutines, concurrently for different peers and lanes,
// and may call any method but Close.
type Config struct {
	// Self is the identity that this node presents.
	Self log.Member
	// Listener is the node's one port. The Transport closes it.
	Listener net.Listener
	// Cluster is zero until the cluster has formed.
	Cluster log.ClusterID
	// Peers maps the other members' IDs to host:port. Names are resolved at
	// each dial. Connections from any other ID are refused.
	Peers map[string]string
	// Receive is given the messages that have arrived together on one lane, at
	// least one. It may keep the slice and all that it points to. While it
	// blocks, that lane of that peer is not read.
	Receive func(from log.Member, msgs []log.Message)
	// Down reports that a peer's inbound urgent connection has ended. It comes
	// after that connection's last Receive and before the next one's first. It
	// is not called when a newer connection or Close was the cause.
	Down func(id string)
	// Refused reports each handshake of the urgent lane to id that either side
	// refused, and then, with a nil error, the first that succeeds.
	Refused func(id string, err error)
	// Logger receives rate-limited reports. Nil discards them.
	Logger *slog.Logger
}

// Transport is one node's connections. Its methods are safe for concurrent use.
type Transport struct {
	self     log.Member
	listener net.Listener
	receive  func(log.Member, []log.Message)
	down     func(string)
	refused  func(string, error)
	reports  *reporter
	timing   timing

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	cluster atomic.Pointer[log.ClusterID]
	// peers is replaced whole, under mu, so that Send needs no shared lock.
	peers    atomic.Pointer[map[string]*peer]
	handlers sync.Map // Service to Handler
	lobby    lobby
	// streams holds a token for each inbound stream.
	streams chan struct{}

	// mu keeps SetPeers from starting goroutines once Close waits for them.
	mu sync.Mutex
}

// New starts listening and dialling. It does not wait for peers, and callbacks
// may run before it returns.
func New(cfg Config) *Transport { return start(cfg, defaultTiming()) }

func start(cfg Config, times timing) *Transport {
	if cfg.Receive == nil {
		cfg.Receive = func(log.Member, []log.Message) {}
	}
	if cfg.Down == nil {
		cfg.Down = func(string) {}
	}
	if cfg.Refused == nil {
		cfg.Refused = func(string, error) {}
	}
	t := &Transport{
		self: cfg.Self, listener: cfg.Listener,
		receive: cfg.Receive, down: cfg.Down, refused: cfg.Refused,
		reports: newReporter(cfg.Logger), timing: times,
		streams: make(chan struct{}, maxStreams),
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.peers.Store(&map[string]*peer{})
	t.SetCluster(cfg.Cluster)
	t.SetPeers(cfg.Peers)
	t.running.Go(t.accept)
	return t
}

// SetCluster sets the cluster that this node belongs to. It binds open lanes
// too: what is sent from now on is not delivered to a node of another cluster,
// and what such a node sends is not delivered here.
func (t *Transport) SetCluster(id log.ClusterID) { t.cluster.Store(&id) }

func (t *Transport) clusterID() log.ClusterID { return *t.cluster.Load() }

// SetPeers replaces Config.Peers. It closes the connections of removed peers
// and redials those whose address changed. It does not wait for callbacks, so
// one about a removed peer may still follow.
func (t *Transport) SetPeers(addrs map[string]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	old := *t.peers.Load()
	next := make(map[string]*peer, len(addrs))
	for id, addr := range addrs {
		if id == t.self.ID {
			continue
		}
		if next[id] = old[id]; next[id] == nil {
			next[id] = t.newPeer(id, addr)
		}
		next[id].move(addr)
	}
	// A dial makes the peer dial back, so it must be known before the first.
	t.peers.Store(&next)
	for id, p := range next {
		if old[id] == nil {
			for _, l := range p.out {
				t.running.Go(l.run)
			}
		}
	}
	for id, p := range old {
		if next[id] == nil {
			p.cancel()
		}
	}
}

// peer returns nil for an unknown ID.
func (t *Transport) peer(id string) *peer { return (*t.peers.Load())[id] }

// Send queues a copy of *m, which shares m's slices and may wait for the next
// Flush. It never blocks. It drops the message if the peer is unknown, the last
// dial to it failed and no other is due, the queue is full, or m is too large.
func (t *Transport) Send(to string, m *log.Message) {
	p := t.peer(to)
	if p == nil {
		return
	}
	if m.Urgent() {
		p.out[laneUrgent].send(m)
	} else {
		p.out[laneBulk].send(m)
	}
}

// Flush starts writing what Send has queued, and does not wait for it. Messages
// queued together for one lane of one peer share a system call.
func (t *Transport) Flush() {
	for _, p := range *t.peers.Load() {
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
	err := t.listener.Close()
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
