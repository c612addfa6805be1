package rsm

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

func TestPortZeroIsPickedAndReported(t *testing.T) {
	t.Parallel()
	open := func(cfg Config, host string) *Node {
		cfg.Store = &storage.Memory{}
		n, err := Open(cfg, &journal{})
		testkit.Must(t, err)
		t.Cleanup(func() { testkit.Must(t, n.Close()) })
		if addr := n.Status().Addr; !strings.HasPrefix(addr, host+":") || anyPort(addr) {
			t.Fatalf("%s is at %q", cfg.ID, addr)
		}
		return n
	}
	const ip, zero = "127.0.0.1", "127.0.0.1:0"
	a := open(Config{ID: "a", Peers: map[string]string{"a": "localhost:0"}, Listen: zero}, "localhost")
	join := []string{a.Status().Addr}
	all := []*Node{
		a, open(Config{ID: "b", Join: join, Listen: zero}, ip), open(Config{ID: "c", Join: join, Advertise: zero}, ip),
		open(Config{ID: "d", Standby: true, Listen: zero}, ip),
	}
	for _, n := range all[:3] {
		testkit.Must(t, n.WaitReady(testkit.Deadline(t)))
	}
	testkit.Must(t, a.ChangeMembers(testkit.Deadline(t), MemberChange{ID: "d", Addr: all[3].Status().Addr, Role: Voter}))
	for _, n := range all {
		testkit.Await(t, "each node has every real address", func() bool {
			return slices.EqualFunc(n.Status().Members, all, func(m Member, o *Node) bool { return m.Reachable && m.Addr == o.Status().Addr })
		})
	}
}

type portless struct{ net.Listener }

func (portless) Addr() net.Addr { return &net.UnixAddr{Name: "socket", Net: "unix"} }

func TestPortZeroIsRefusedWhereNobodyCouldFindTheNode(t *testing.T) {
	t.Parallel()
	const zero, fixed, why = "127.0.0.1:0", "127.0.0.1:1", "founders find each other only by the addresses in Peers"
	two := map[string]string{"a": fixed, "b": "127.0.0.1:2"}
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Peers: map[string]string{"a": zero, "b": zero}}, why},
		{Config{Peers: map[string]string{"a": zero, "b": fixed}}, why},
		{Config{Peers: two, Listen: zero}, why},
		{Config{Peers: two, Advertise: zero}, why},
		{Config{Peers: map[string]string{"b": zero}, Join: []string{fixed}, Listen: zero}, `the address of "b"`},
		{Config{Join: []string{zero}, Listen: zero}, "the address to Join"},
		{Config{Peers: map[string]string{"a": zero}, Listener: portless{testkit.NewPort(t).Listen()}}, `its address "socket" is not host:port`},
	} {
		c.cfg.ID, c.cfg.Store = "a", &storage.Memory{}
		_, err := Open(c.cfg, &journal{})
		wantError(t, err, c.want)
	}
}

func TestNodesWithPortZeroRestartOnOtherPorts(t *testing.T) {
	t.Parallel()
	virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.joiner("b")
		v.joiner("c")
		v.configs["a"].Peers["a"] = v.hosts["a"].Addr(0)
		port := uint16(virtualPort)
		v.prepare = func(id string, cfg *Config) {
			process := v.hosts[id].Start()
			port++
			listener, err := process.Listen(port)
			testkit.Must(t, err)
			cfg.Listener, cfg.Dial, cfg.Advertise = listener, process.Dial, v.hosts[id].Addr(0)
			if id != "a" {
				cfg.Join = []string{v.nodes["a"].Status().Addr}
			}
		}
		v.start(v.ids...)
		v.awaitVoters(v.ids...)
		var want []string
		for _, ids := range [][]string{{"a"}, {"b"}, {"a", "b"}, {"b", "c"}, {"a", "b", "c"}} {
			home := v.nodes[ids[0]].home
			v.stop(ids...)
			v.start(ids...)
			v.awaitVoters(v.ids...)
			want = append(want, strings.Join(ids, ""))
			v.propose(ids[0], want[len(want)-1])
			v.wantEverywhere(want...)
			if n := v.nodes[ids[0]]; n.home != home || n.Stats().Repairs > 0 {
				t.Fatalf("%s has moved from %s to %s, with %d repairs", ids[0], home, n.home, n.Stats().Repairs)
			}
		}
	})
}

func TestAFounderWaitsToBeDialledUnlessItsPortIsNew(t *testing.T) {
	t.Parallel()
	const zero = "127.0.0.1:0"
	listener, err := net.Listen("tcp", zero)
	testkit.Must(t, err)
	for name, cfg := range map[string]Config{
		"picked": {Listen: zero}, "behind a proxy": {Listen: zero, Advertise: "127.0.0.1:1"}, "the caller's": {Listen: zero, Listener: listener},
	} {
		cfg.ID, cfg.Standby, cfg.Store = "a", true, &storage.Memory{}
		n, err := Open(cfg, &journal{})
		testkit.Must(t, err)
		if ticks := n.redialTicks(); (ticks == 0) != (name == "picked") {
			t.Errorf("on a port that is %s, it waits for %d ticks", name, ticks)
		}
		testkit.Must(t, n.Close())
	}
}
