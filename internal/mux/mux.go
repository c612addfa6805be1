// Package mux carries the messages of many groups over one [transport.Transport], and
// so over one port and one set of connections to each other host.
//
// Invariant: a message is delivered only to the group of its name, only if the two
// belong to one cluster, and only under the start that sent it. A group is told Down
// whenever a peer may have gone or an urgent message may have been lost, so it can sleep.
//
// Locks are taken in this order: Channel.calling, Mux.mu, the transport's, host.mu, lane.mu.
// A Receiver is called with only the first held, and Config's functions with none.
package mux

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// Limits of one host.
const (
	MaxGroups = 1 << 16
	MaxHosts  = bridge.MaxHosts
	MaxName   = 255
	MaxNote   = 16 << 10
)

// ErrNotOpen matches the error of a DiscoverClaim that reached a host without the group. It is no refusal.
var ErrNotOpen = bridge.ErrNotOpen

// Config describes a Mux. Its functions may be nil, may run before New returns, and
// may call any method but Mux.Close. While one blocks, other groups wait.
type Config struct {
	// Transport has the host's own Self. The Mux sets Session, Cluster, Founders,
	// Silence and every callback but CertificateChecked.
	Transport transport.Config
	// FailureTimeout is the silence after which a host has failed. Zero means 500 ms.
	FailureTimeout time.Duration
	// Screen is asked before a group's first message from a peer's start is delivered,
	// and again when either side's claim changes or a connection is new. For messages that
	// it has turned down, or whose group is not attached, it is asked about once in a
	// FailureTimeout. False drops them, and their sender is told Down.
	Screen func(group string, from log.Claim, attached bool) bool
	// Note is given what another host has passed to Tell, and may keep it.
	Note func(from string, note []byte)
	// Link reports that two hosts have begun or ceased to hear each other.
	Link func(host string, up bool)
	// Fatal reports, once, that another process holds this host's ID for good.
	Fatal func(error)
}

func (c Config) withDefaults() Config {
	if c.FailureTimeout <= 0 {
		c.FailureTimeout = 500 * time.Millisecond
	}
	if c.Screen == nil {
		c.Screen = func(string, log.Claim, bool) bool { return true }
	}
	if c.Note == nil {
		c.Note = func(string, []byte) {}
	}
	if c.Link == nil {
		c.Link = func(string, bool) {}
	}
	if c.Fatal == nil {
		c.Fatal = func(error) {}
	}
	// A session that came from the directory could be a copy's too, and neither would be a rival.
	c.Transport.Session = rand.Uint64() | 1
	return c
}

// Receiver is a group's end of the network. Its methods are those of [transport.Config],
// but for one group. They are called one at a time, must not block, and may call any
// method but a Close.
type Receiver interface {
	// Receive may keep msgs.
	Receive(from log.Member, msgs []log.Message)
	// Located comes before the first Receive from each start of a peer, and on each connection.
	Located(m log.Member, addr string)
	// Down reports that a peer's host has failed or its link broke, that an urgent message
	// to it was dropped, or that the group there is not attached, has started anew or refuses
	// this one. It is not repeated until Receive, Up or a new start of this group has come between.
	Down(id string)
	// Up reports that the cause of a Down has passed. Messages may have been lost.
	Up(id string)
	Arriving(from log.Member)
	// Refused reports that a peer's host or group refuses this one, and with nil, that it has ceased to.
	Refused(id string, err error)
	Foreign(caller log.Claim)
}

// Mux is one host's connections. Its methods are safe for concurrent use.
type Mux struct {
	cfg       Config
	id        string
	began     time.Time
	transport *transport.Transport
	below     bridge.Transport

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	// news holds a token when the watcher has something to tell.
	news  chan struct{}
	ticks atomic.Uint32
	// tickDue is the age since which the watcher owes a tick, or zero. late is about how late its recent ones were.
	tickDue, late atomic.Int64
	fatal         atomic.Bool

	// hosts is replaced whole, under mu.
	hosts atomic.Pointer[map[string]*host]

	// mu guards which channels, routes and hosts there are. No message needs it once its route exists.
	mu       sync.Mutex
	channels map[string]*Channel
	serial   serial
	// named counts the hosts that are to be dialled.
	named int
	// unsettled has routes that may be owed a callback although their host has no news.
	unsettled []*route
}

// New starts listening and dialling. It does not wait for other hosts.
func New(cfg Config) *Mux {
	m := &Mux{
		cfg: cfg.withDefaults(), id: cfg.Transport.Self.ID, began: time.Now(),
		news: make(chan struct{}, 1), channels: map[string]*Channel{}, serial: serial(rand.Uint64()),
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.hosts.Store(&map[string]*host{})

	below := m.cfg.Transport
	m.mu.Lock()
	for id, addrs := range below.Peers {
		if id != m.id {
			m.name(m.meet(id), addrs)
		}
	}
	below.Peers = m.addresses()
	m.mu.Unlock()
	below.Listener = bridge.Listener{Listener: below.Listener, Carrier: carrier{m}}
	below.Cluster, below.Founders, below.Silence = log.ClusterID{}, m.birth(), 2*m.cfg.FailureTimeout
	below.Receive, below.Located, below.Down, below.Foreign, below.Arriving = nil, nil, nil, nil, nil
	below.Refused, below.Contest, below.Rejected = m.refused, m.contest, m.rejected
	t := transport.New(below)

	m.mu.Lock()
	defer m.mu.Unlock()
	m.transport = t
	ticker := time.NewTicker(m.period())
	for range beaters {
		m.running.Go(func() { m.beat(ticker) })
	}
	m.running.Go(m.watch)
	return m
}

// Transport returns the host's Transport, for its services. Its peers are the Mux's to set.
func (m *Mux) Transport() *transport.Transport { return m.transport }

// Tell passes a copy of note to another host's Config.Note. It never blocks, and drops
// the note if the host cannot be reached or the note is longer than [MaxNote].
func (m *Mux) Tell(host string, note []byte) {
	if len(note) > MaxNote {
		m.below.Warn("dropped a note that is too large", host, "peer", host, "bytes", len(note))
	} else if h := m.host(host); h != nil {
		h.lanes[bridge.Urgent].tell(appendBytes([]byte{recordNote}, note))
	}
}

// Attach opens a group's Channel. The claim must have the host's ID.
func (m *Mux) Attach(group string, own log.Claim, to Receiver) (*Channel, error) {
	if err := checkName(group); err != nil {
		return nil, fmt.Errorf("mux: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.ctx.Err() != nil:
		return nil, fmt.Errorf("mux: attach group %q: %w", group, net.ErrClosed)
	case own.Member.ID != m.id:
		return nil, fmt.Errorf("mux: group %q has the ID %q, but its host is %q", group, own.Member.ID, m.id)
	case m.channels[group] != nil:
		return nil, fmt.Errorf("mux: group %q is open already", group)
	case len(m.channels) >= MaxGroups:
		return nil, fmt.Errorf("mux: cannot open group %q: the limit is %d groups on a host", group, MaxGroups)
	}
	c := &Channel{m: m, name: group, to: to}
	m.serial++
	c.self.Store(newIdentity(group, m.serial, own))
	m.channels[group] = c
	c.announce(false)
	return c, nil
}

var errName = errors.New("bad group name")

func checkName(group string) error {
	if group == "" || len(group) > MaxName {
		return fmt.Errorf("%w: it has %d bytes, where the limits are 1 and %d", errName, len(group), MaxName)
	}
	return nil
}

// Close closes the Transport, and waits for callbacks that are running. Channels that
// are still attached drop what they are given. It may be called more than once.
func (m *Mux) Close() error {
	m.mu.Lock()
	m.cancel()
	m.mu.Unlock()
	m.running.Wait()
	return m.transport.Close()
}

func (m *Mux) age() time.Duration { return time.Since(m.began) }

// poke wakes the watcher.
func (m *Mux) poke() {
	select {
	case m.news <- struct{}{}:
	default:
	}
}

// carrier implements bridge.Carrier.
type carrier struct{ *Mux }

func (c carrier) Start(t bridge.Transport) { c.below = t }

func (c carrier) Wants(id string, l bridge.Lane) bool {
	h := c.host(id)
	return h != nil && (h.watched() || h.lanes[l].pending())
}

func (c carrier) Dialled(id string, l bridge.Lane, out bridge.Outlet) bridge.Source {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.meet(id).dialled(l, out)
}

func (c carrier) Unreachable(id string, l bridge.Lane) {
	if h := c.host(id); h != nil {
		h.unreachable(l)
	}
}

func (c carrier) Accepted(from log.Claim, addr string, l bridge.Lane) bridge.Sink {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := &sink{host: c.meet(from.Member.ID), from: from, addr: addr, lane: l}
	s.host.accepted(s)
	return s
}

func (c carrier) Describe(group string) log.Claim {
	c.mu.Lock()
	defer c.mu.Unlock()
	if ch := c.channels[group]; ch != nil {
		return ch.self.Load().claim(c.id)
	}
	return log.Claim{}
}
