package rsmtest

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// Addresses are on loopback, with a port that nothing uses. So code that drops
// Config.Dial by mistake sends nothing to a real network.
const (
	loopback = 127
	port     = 4
)

// machine is where a node runs. It outlasts the node's restarts.
type machine[N Node, S any] struct {
	id     string
	host   *memnet.Host
	side   int // of the partitions
	dir    string
	store  *storage.Memory
	peers  map[string]string
	join   []string
	adjust []func(*rsm.Config)

	// These are of the last start.
	node    N
	state   S
	cfg     rsm.Config
	sockets *memnet.Process // nil once the cluster has stopped the node
}

func (m *machine[N, S]) addr() string { return m.host.Addr(port) }

func (m *machine[N, S]) running() bool { return m.sockets != nil && m.node.Err() == nil }

// failure returns why the node has stopped by itself, unless that is in good order.
func (m *machine[N, S]) failure() error {
	if m.sockets == nil {
		return nil
	}
	// Only Close leaves the bare ErrClosed.
	if err := m.node.Err(); err != rsm.ErrClosed && !errors.Is(err, rsm.ErrRemoved) { //nolint:errorlint // see above
		return err
	}
	return nil
}

// patience bounds a wait for the node. Only a failing test uses it up.
func (m *machine[N, S]) patience() time.Duration { return max(time.Minute, 60*m.cfg.FailureTimeout) }

func (c *Cluster[N, S]) wipe(m *machine[N, S]) {
	c.t.Helper()
	m.store = &storage.Memory{}
	if err := cmp.Or(os.RemoveAll(m.dir), os.Mkdir(m.dir, 0o700)); err != nil {
		c.t.Fatalf("rsmtest: empty the directory of %q: %v", m.id, err)
	}
}

func (c *Cluster[N, S]) newMachine(id string) *machine[N, S] {
	c.t.Helper()
	m := &machine[N, S]{id: id, host: c.network.AddHostIn(loopback), dir: filepath.Join(c.dir, strconv.Itoa(len(c.machines)+1))}
	c.wipe(m)
	c.mu.Lock()
	c.machines = append(c.machines, m)
	c.mu.Unlock()
	c.wire()
	return m
}

func (c *Cluster[N, S]) find(id string) *machine[N, S] {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	var known []string
	for _, m := range c.machines {
		if m.id == id {
			return m
		}
		known = append(known, m.id)
	}
	c.t.Fatalf("rsmtest: there is no node %q, only %q", id, known)
	return nil
}

// some finds the nodes that a method was given.
func (c *Cluster[N, S]) some(method string, ids []string) (machines []*machine[N, S]) {
	c.t.Helper()
	if len(ids) == 0 {
		c.t.Fatalf("rsmtest: %s needs the ID of at least one node", method)
	}
	for i, id := range ids {
		if slices.Contains(ids[:i], id) {
			c.t.Fatalf("rsmtest: %s was given %q twice", method, id)
		}
		machines = append(machines, c.find(id))
	}
	return machines
}

func (c *Cluster[N, S]) configure(m *machine[N, S], sockets *memnet.Process) rsm.Config {
	c.t.Helper()
	listener, err := sockets.Listen(port)
	if err != nil {
		c.t.Fatalf("rsmtest: start %q: %v", m.id, err)
	}
	cfg := rsm.Config{
		ID: m.id, Dir: m.dir, Store: m.store, Peers: maps.Clone(m.peers), Join: slices.Clone(m.join),
		Advertise: m.addr(), Listener: listener, Dial: sockets.Dial, Logger: slog.New(slog.NewTextHandler(&c.logs, nil)),
	}
	for _, adjust := range slices.Concat(c.adjust, m.adjust) {
		if adjust != nil {
			adjust(&cfg)
		}
	}
	if cfg.Standby && slices.Equal(cfg.Join, m.join) {
		cfg.Join = nil
	}
	switch {
	case cfg.ID != m.id:
		c.t.Fatalf("rsmtest: the ID of %q was changed to %q; Add starts a node with an ID of your choice", m.id, cfg.ID)
	case cfg.Listener == nil || cfg.Dial == nil:
		c.t.Fatalf("rsmtest: the Config of %q has lost its Listener or Dial, which are the network in memory", m.id)
	case len(cfg.Peers)+len(cfg.Join) == 0 && len(m.peers)+len(m.join) == 0 && !cfg.Standby:
		c.t.Fatalf("rsmtest: start %q: no node runs that it could join", m.id)
	}
	return cfg
}

func (c *Cluster[N, S]) start(m *machine[N, S]) {
	c.t.Helper()
	sockets := m.host.Start()
	cfg := c.configure(m, sockets)
	node, state, err := c.open(cfg)
	if v := reflect.ValueOf(node); err == nil && (!v.IsValid() || v.IsZero()) {
		err = errors.New("the function that opens it returned neither a node nor an error")
	}
	if err != nil {
		sockets.Kill()
		c.t.Fatalf("rsmtest: start %q: %v", m.id, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	m.node, m.state, m.cfg, m.sockets = node, state, cfg, sockets
}

// samePointer reports whether a and b point to one variable. Those of size zero may all share an address.
func samePointer(a, b any) bool {
	x, y := reflect.ValueOf(a), reflect.ValueOf(b)
	return x.Kind() == reflect.Pointer && !x.IsNil() && x.Type().Elem().Size() > 0 && x.Equal(y)
}

func (c *Cluster[N, S]) stop(m *machine[N, S]) {
	c.t.Helper()
	if m.sockets == nil {
		return
	}
	wasRunning := m.running()
	err := m.node.Close()
	if !wasRunning {
		err = nil // it would only repeat why the node has stopped
	}
	if closer, ok := any(m.state).(io.Closer); ok && !samePointer(m.node, m.state) {
		err = errors.Join(err, closer.Close())
	}
	m.sockets.Kill()
	m.sockets = nil
	if err != nil {
		c.t.Errorf("rsmtest: close %q: %v", m.id, err)
	}
}

func (c *Cluster[N, S]) end() {
	for _, m := range c.machines {
		if err := m.failure(); err != nil {
			c.t.Errorf("rsmtest: %q has stopped by itself: %v", m.id, err)
		}
	}
	logs := c.logs.String() // without the noise of the ending
	// With no network, no node waits to hand over to another that is about to close.
	for _, m := range c.machines {
		if m.sockets != nil {
			m.sockets.Kill()
		}
	}
	// After t.Fatal in a read function, that is still on this goroutine's stack, and Close would refuse to wait.
	var stopping sync.WaitGroup
	stopping.Go(func() {
		for _, m := range c.machines {
			c.stop(m)
		}
	})
	stopping.Wait()
	if c.t.Failed() && logs != "" {
		c.t.Logf("rsmtest: the nodes' last logs:\n%s", logs)
	}
}
