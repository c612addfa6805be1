package rsm

import (
	"log/slog"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport/gossip"
)

// virtual is a cluster with real directories, on a network in memory and in
// virtual time. Waiting costs it nothing, and its times do not depend on the machine.
type virtual struct {
	*cluster
	net   *memnet.Network
	hosts map[string]*memnet.Host
	dir   string
}

// virtually runs a test on founders a, b, c…, which it has yet to start.
func virtually(t *testing.T, size int, link memnet.Link, test func(*testing.T, *virtual)) {
	synctest.Test(t, func(t *testing.T) {
		v := &virtual{net: memnet.New(link), hosts: map[string]*memnet.Host{}, dir: t.TempDir(), cluster: &cluster{
			t: t, configs: map[string]*Config{}, nodes: map[string]*Node{}, fsms: map[string]*journal{}, logs: &logs{}, startGossip: gossip.Start,
		}}
		v.prepare = func(id string, cfg *Config) {
			process := v.hosts[id].Start()
			listener, err := process.Listen(virtualPort)
			testkit.Must(t, err)
			cfg.Listener, cfg.Dial = listener, process.Dial
		}
		peers := map[string]string{}
		for i := range size {
			cfg := v.host(string(rune('a' + i)))
			cfg.Peers, peers[cfg.ID] = peers, cfg.Advertise
		}
		// A probe of memberlist's outlives its node until it times out, and time stands still once the test has ended.
		t.Cleanup(func() { time.Sleep(time.Minute) })
		t.Cleanup(v.end)
		test(t, v)
	})
}

// diskless is virtually for a test that starts each node once and never looks at a directory. It keeps
// the stores in memory, as filling a journal for each node would be most of what such a test costs.
func diskless(t *testing.T, size int, link memnet.Link, test func(*testing.T, *virtual)) {
	virtually(t, size, link, func(t *testing.T, v *virtual) {
		plugIn, started := v.prepare, map[string]bool{}
		v.prepare = func(id string, cfg *Config) {
			if started[id] {
				t.Fatalf("%s starts again, and so needs the directory that virtually would give it", id)
			}
			started[id], cfg.Store = true, &storage.Memory{}
			plugIn(id, cfg)
		}
		test(t, v)
	})
}

const virtualPort = 7000

// host configures a node on a host of its own. The name is its ID, unless the test changes that.
func (v *virtual) host(name string) *Config {
	v.hosts[name] = v.net.AddHost()
	v.ids, v.configs[name] = append(v.ids, name), &Config{
		ID: name, Dir: filepath.Join(v.dir, name), Advertise: v.hosts[name].Addr(virtualPort), Insecure: true,
		Logger: slog.New(slog.NewTextHandler(v.logs, nil)),
	}
	return v.configs[name]
}

// joiner configures a node that is to join through a.
func (v *virtual) joiner(id string) {
	v.host(id).Join = []string{v.configs["a"].Advertise}
}

// cut cuts or mends all links between some hosts and the others.
func (v *virtual) cut(cut bool, names ...string) {
	for _, name := range names {
		for _, other := range v.ids {
			if len(others(names, other)) == len(names) {
				v.net.SetLink(v.hosts[name], v.hosts[other], memnet.Link{Cut: cut})
				v.net.SetLink(v.hosts[other], v.hosts[name], memnet.Link{Cut: cut})
			}
		}
	}
}
