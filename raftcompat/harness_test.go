package raftcompat_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat"
)

// consensus is what both *raft.Raft and *raftcompat.Raft offer.
type consensus interface {
	fmt.Stringer
	Apply(cmd []byte, timeout time.Duration) raft.ApplyFuture
	ApplyLog(log raft.Log, timeout time.Duration) raft.ApplyFuture
	Barrier(timeout time.Duration) raft.Future
	VerifyLeader() raft.Future
	State() raft.RaftState
	Leader() raft.ServerAddress
	LeaderWithID() (raft.ServerAddress, raft.ServerID)
	LeaderCh() <-chan bool
	BootstrapCluster(raft.Configuration) raft.Future
	GetConfiguration() raft.ConfigurationFuture
	AddVoter(id raft.ServerID, address raft.ServerAddress, prevIndex uint64, timeout time.Duration) raft.IndexFuture
	AddNonvoter(id raft.ServerID, address raft.ServerAddress, prevIndex uint64, timeout time.Duration) raft.IndexFuture
	DemoteVoter(id raft.ServerID, prevIndex uint64, timeout time.Duration) raft.IndexFuture
	RemoveServer(id raft.ServerID, prevIndex uint64, timeout time.Duration) raft.IndexFuture
	LeadershipTransfer() raft.Future
	LeadershipTransferToServer(raft.ServerID, raft.ServerAddress) raft.Future
	Snapshot() raft.SnapshotFuture
	AppliedIndex() uint64
	CommitIndex() uint64
	LastIndex() uint64
	CurrentTerm() uint64
	LastContact() time.Time
	Stats() map[string]string
	RegisterObserver(*raft.Observer)
	DeregisterObserver(*raft.Observer)
	ReloadableConfig() raft.ReloadableConfig
	ReloadConfig(raft.ReloadableConfig) error
	Shutdown() raft.Future
}

// constructor is all that differs between the two libraries.
type constructor func(s *server, layer raft.StreamLayer) (consensus, error)

func newHashicorp(s *server, layer raft.StreamLayer) (consensus, error) {
	if s.logs == nil {
		s.logs, s.snapshots = raft.NewInmemStore(), raft.NewInmemSnapshotStore()
	}
	s.transport = raft.NewNetworkTransport(layer, 3, time.Second, io.Discard)
	return raft.NewRaft(s.conf, s.kv, s.logs, s.logs, s.snapshots, s.transport)
}

func newCompat(s *server, layer raft.StreamLayer) (consensus, error) {
	s.options.Stream = layer
	return raftcompat.NewRaft(s.conf, s.kv, s.options)
}

// kv is the service's FSM. A command is "key=value", and appends to the key's value.
type kv struct {
	mu             sync.Mutex
	values         map[string]string
	restores       int
	configurations []uint64 // their indexes
}

type receipt struct {
	log   raft.Log
	value string
}

func (k *kv) Apply(l *raft.Log) any {
	switch string(l.Data) {
	case "wait":
		time.Sleep(5 * time.Second)
	case "panic":
		panic("told to")
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	key, value, _ := strings.Cut(string(l.Data), "=")
	k.values[key] += value
	return &receipt{*l, k.values[key]}
}

func (k *kv) StoreConfiguration(index uint64, _ raft.Configuration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.configurations = append(k.configurations, index)
}

// get returns the value of the key "k".
func (k *kv) get() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.values["k"]
}

func (k *kv) Snapshot() (raft.FSMSnapshot, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return kvSnapshot(maps.Clone(k.values)), nil
}

func (k *kv) Restore(r io.ReadCloser) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.values, k.restores = nil, k.restores+1
	return json.NewDecoder(r).Decode(&k.values)
}

type kvSnapshot map[string]string

func (s kvSnapshot) Persist(sink raft.SnapshotSink) error {
	return errors.Join(json.NewEncoder(sink).Encode(s), sink.Close())
}

func (kvSnapshot) Release() {}

// layer is a raft.StreamLayer on a shared port: it sends a first byte, and expects one.
type layer struct {
	net.Listener
	process *memnet.Process
	tls     *tls.Config // unless nil, for what follows that byte
}

const firstByte = 7

func (l layer) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := l.process.Dial(ctx, string(addr))
	if err == nil {
		_, err = conn.Write([]byte{firstByte})
	}
	if err == nil && l.tls != nil {
		conn = tls.Client(conn, l.tls)
	}
	return conn, err
}

func (l layer) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	var first [1]byte
	if _, err := io.ReadFull(conn, first[:]); err != nil || first[0] != firstByte {
		return nil, errors.Join(errors.New("not for raft"), err, conn.Close())
	}
	if l.tls != nil {
		conn = tls.Server(conn, l.tls)
	}
	return conn, nil
}

// Close leaves the port open and Accept blocked, as a multiplexer's listener may.
func (layer) Close() error { return nil }

type server struct {
	consensus // nil while it is stopped
	id        raft.ServerID
	addr      raft.ServerAddress
	conf      *raft.Config
	kv        *kv
	host      *memnet.Host
	process   *memnet.Process

	options   raftcompat.Options
	logs      *raft.InmemStore
	snapshots raft.SnapshotStore
	transport *raft.NetworkTransport
}

// cluster runs on a network in memory, in virtual time.
type cluster struct {
	*testing.T
	construct constructor
	net       *memnet.Network
	servers   []*server
	tls       *tls.Config
}

func onBoth(t *testing.T, test func(c *cluster)) {
	t.Run("hashicorp", func(t *testing.T) { on(t, newHashicorp, test) })
	t.Run("raftcompat", func(t *testing.T) { on(t, newCompat, test) })
}

func on(t *testing.T, construct constructor, test func(c *cluster)) {
	synctest.Test(t, func(t *testing.T) {
		c := &cluster{T: t, construct: construct, net: memnet.New(memnet.Link{Delay: time.Millisecond})}
		defer func() {
			c.stop(c.servers...)
			time.Sleep(time.Minute) // for the goroutines that raft does not wait for
		}()
		test(c)
	})
}

// define returns a server that is yet to be started.
func (c *cluster) define(id raft.ServerID) *server {
	s := &server{id: id, conf: raft.DefaultConfig(), options: raftcompat.Options{Dir: filepath.Join(c.TempDir(), "data")}}
	s.conf.LocalID, s.conf.LogOutput = id, c.Output()
	c.move(s)
	c.servers = append(c.servers, s)
	return s
}

// move gives a stopped server a new address.
func (c *cluster) move(s *server) {
	s.host = c.net.AddHost()
	s.addr = raft.ServerAddress(s.host.Addr(7000))
}

func (c *cluster) start(servers ...*server) {
	c.Helper()
	for _, s := range servers {
		s.process, s.kv = s.host.Start(), &kv{values: map[string]string{}}
		listener, err := s.process.Listen(7000)
		testkit.Must(c, err)
		node, err := c.construct(s, layer{listener, s.process, c.tls})
		testkit.Must(c, err)
		s.consensus = node
	}
}

func (c *cluster) add(ids ...raft.ServerID) (servers []*server) {
	c.Helper()
	for _, id := range ids {
		servers = append(servers, c.define(id))
	}
	c.start(servers...)
	return servers
}

func (c *cluster) stop(servers ...*server) {
	for _, s := range servers {
		if s.consensus != nil {
			c.ok(s.Shutdown())
			if s.transport != nil { // which stays open if raft has shut itself down
				testkit.Must(c, s.transport.Close())
			}
			s.process.Kill()
			s.consensus = nil
		}
	}
}

func voters(servers ...*server) (all raft.Configuration) {
	for _, s := range servers {
		all.Servers = append(all.Servers, raft.Server{ID: s.id, Address: s.addr})
	}
	return all
}

// grow has the first server found a cluster, and add the others.
func (c *cluster) grow(servers ...*server) {
	c.Helper()
	c.ok(servers[0].BootstrapCluster(voters(servers[0])))
	c.leader(servers[0])
	for _, s := range servers[1:] {
		c.ok(servers[0].AddVoter(s.id, s.addr, 0, 0))
	}
}

// three returns a leader and two followers, whose IDs are not in the order of their joining.
func (c *cluster) three() (leader, second, third *server) {
	c.Helper()
	s := c.add("m", "z", "a")
	c.grow(s...)
	return s[0], s[1], s[2]
}

func (c *cluster) cut(s *server, cut bool) {
	for _, other := range c.servers {
		if other != s {
			c.net.SetLink(s.host, other.host, memnet.Link{Delay: time.Millisecond, Cut: cut})
			c.net.SetLink(other.host, s.host, memnet.Link{Delay: time.Millisecond, Cut: cut})
		}
	}
}

func (c *cluster) await(what string, holds func() bool) {
	c.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			c.Fatalf("waited in vain for %s", what)
		}
	}
}

func (c *cluster) leader(among ...*server) *server {
	c.Helper()
	var i int
	c.await("a leader", func() bool {
		i = slices.IndexFunc(among, func(s *server) bool { return s.State() == raft.Leader })
		return i >= 0
	})
	return among[i]
}

func (c *cluster) ok(f raft.Future) {
	c.Helper()
	testkit.Must(c, f.Error())
}

// fails compares with ==, as services do.
func (c *cluster) fails(f raft.Future, want ...error) {
	c.Helper()
	if err := f.Error(); !slices.Contains(want, err) {
		c.Fatalf("got the error %v, want one of %q", err, want)
	}
}

func (c *cluster) refused(f raft.Future, text string) {
	c.Helper()
	if err := f.Error(); err == nil || !strings.Contains(err.Error(), text) {
		c.Fatalf("got the error %v, want one with %q", err, text)
	}
}

func (c *cluster) apply(s *server, cmd string) raft.ApplyFuture {
	c.Helper()
	f := s.Apply([]byte(cmd), time.Second)
	c.ok(f)
	return f
}

// holds waits for the value of the key "k".
func (c *cluster) holds(value string, servers ...*server) {
	c.Helper()
	for _, s := range servers {
		c.await(fmt.Sprintf("k=%s on %s", value, s.id), func() bool { return s.kv.get() == value })
	}
}

func (c *cluster) configured(want raft.Configuration, servers ...*server) {
	c.Helper()
	for _, s := range servers {
		c.await(fmt.Sprintf("%v on %s", want, s.id), func() bool { return slices.Equal(s.GetConfiguration().Configuration().Servers, want.Servers) })
	}
}

func equal[T comparable](c *cluster, what string, got, want T) {
	c.Helper()
	if got != want {
		c.Fatalf("%s is %v, want %v", what, got, want)
	}
}
