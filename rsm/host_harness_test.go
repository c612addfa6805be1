package rsm

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// fleet is hosts with real directories, on a network in memory and in virtual time.
type fleet struct {
	t        *testing.T
	net      *memnet.Network
	dir      string
	logs     *logs
	ids      []string
	peers    map[string]string
	machines map[string]*memnet.Host
	sockets  map[string]*memnet.Process
	hosts    map[string]*Host
	nodes    map[seat]*Node
	fsms     map[seat]*journal
}

// seat is one host's member of one group.
type seat struct{ host, group string }

var abc = []string{"a", "b", "c"}

// withFleet runs a test on running hosts a, b, c…, which have no groups yet.
func withFleet(t *testing.T, size int, test func(*testing.T, *fleet)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fleet{
			t: t, net: memnet.New(memnet.Link{Delay: 100 * time.Microsecond}), dir: t.TempDir(), logs: &logs{}, peers: map[string]string{},
			machines: map[string]*memnet.Host{}, sockets: map[string]*memnet.Process{}, hosts: map[string]*Host{},
			nodes: map[seat]*Node{}, fsms: map[seat]*journal{},
		}
		for i := range size {
			id := string(rune('a' + i))
			f.ids, f.machines[id] = append(f.ids, id), f.net.AddHost()
			f.peers[id] = f.machines[id].Addr(virtualPort)
		}
		t.Cleanup(func() {
			f.stop(f.ids...)
			if time.Sleep(time.Minute); t.Failed() { // memberlist's goroutines end a while after it
				t.Log(f.logs)
			}
		})
		f.start(f.ids...)
		test(t, f)
	})
}

// config gives a host a new process on its machine.
func (f *fleet) config(id string) HostConfig {
	if _, err := os.Stat(filepath.Join(f.dir, id)); err != nil {
		f.empty(id)
	}
	f.sockets[id] = f.machines[id].Start()
	listener, err := f.sockets[id].Listen(virtualPort)
	testkit.Must(f.t, err)
	return HostConfig{
		ID: id, Dir: filepath.Join(f.dir, id), Peers: f.peers, Listener: listener, Dial: f.sockets[id].Dial, Insecure: true,
		Logger: slog.New(slog.NewTextHandler(f.logs, nil)),
	}
}

// empty gives a stopped host an empty store, with a journal that is quick to write.
func (f *fleet) empty(id string) {
	dir := filepath.Join(f.dir, id)
	testkit.Must(f.t, os.RemoveAll(dir))
	testkit.Must(f.t, os.Rename(testkit.SmallHostDir(f.t), dir))
}

func (f *fleet) start(ids ...string) {
	f.t.Helper()
	for _, id := range ids {
		h, err := OpenHost(f.config(id))
		testkit.Must(f.t, err)
		f.hosts[id] = h
	}
}

func (f *fleet) stop(ids ...string) {
	f.t.Helper()
	for _, id := range ids {
		if h := f.hosts[id]; h != nil {
			delete(f.hosts, id)
			if err := h.Close(); err != nil {
				f.t.Error(err)
			}
		}
	}
}

// kill ends a host as its peers see a crash.
func (f *fleet) kill(id string) {
	f.sockets[id].Kill()
	f.stop(id)
}

func (f *fleet) open(host string, cfg GroupConfig) *Node {
	f.t.Helper()
	at := seat{host, cfg.Name}
	f.fsms[at] = &journal{}
	n, err := f.hosts[host].Open(cfg, f.fsms[at])
	testkit.Must(f.t, err)
	f.nodes[at] = n
	return n
}

// found opens groups g0, g1… on the hosts a, b and c, and waits until they are ready.
func (f *fleet) found(count int) (groups []string) {
	f.t.Helper()
	for i := range count {
		groups = append(groups, fmt.Sprint("g", i))
		for _, id := range abc {
			f.open(id, GroupConfig{Name: groups[i], Founders: abc})
		}
	}
	f.awaitReady(groups, abc...)
	return groups
}

func (f *fleet) awaitReady(groups []string, hosts ...string) {
	f.t.Helper()
	for _, group := range groups {
		for _, id := range hosts {
			testkit.Must(f.t, describe(f.nodes[seat{id, group}].WaitReady(testkit.Deadline(f.t)), "%s on %s", group, id))
		}
	}
}

func (f *fleet) propose(host, group, cmd string) {
	f.t.Helper()
	_, err := f.nodes[seat{host, group}].Propose(testkit.Deadline(f.t), []byte(cmd))
	testkit.Must(f.t, describe(err, "%s on %s", group, host))
}

// want checks a group's state by a linearizable read on one host.
func (f *fleet) want(host, group string, want ...string) {
	f.t.Helper()
	at := seat{host, group}
	var got []string
	err := f.nodes[at].Read(testkit.Deadline(f.t), func() { got = slices.Clone(f.fsms[at].entries) })
	testkit.Must(f.t, describe(err, "%s on %s", group, host))
	if !slices.Equal(got, want) {
		f.t.Fatalf("%s on %s holds %q, want %q", group, host, got, want)
	}
}

// awaitSleep waits until no group on a running host has a timer.
func (f *fleet) awaitSleep() {
	f.t.Helper()
	testkit.Await(f.t, "all groups sleep", func() bool {
		for _, h := range f.hosts {
			if slices.ContainsFunc(h.nodes(), func(n *Node) bool { return !n.sleeping.Load() }) {
				return false
			}
		}
		return true
	})
}
