package rsm

import (
	"cmp"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

// memories has the network of each test that runs under inMemory.
var memories sync.Map // *testing.T to *memory

// memory stands in for loopback.
type memory struct {
	net    *memnet.Network
	hosts  map[string]*memnet.Host    // by address
	stores map[string]*storage.Memory // by Dir
}

// inMemory makes a test that is written for loopback run in virtual time, where its waits cost
// nothing. Each cluster that it makes with newCluster is on a network in memory, so it must
// open its nodes through the cluster. A test that works the network itself uses virtually.
func inMemory(test func(*testing.T)) func(*testing.T) {
	return func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			memories.Store(t, &memory{memnet.New(memnet.Link{Delay: 2 * time.Millisecond}), map[string]*memnet.Host{}, map[string]*storage.Memory{}})
			t.Cleanup(func() { memories.Delete(t) })
			test(t)
		})
	}
}

func (c *cluster) newAddress() string {
	found, ok := memories.Load(c.t)
	if !ok {
		return testkit.Address(c.t)
	}
	m := found.(*memory)
	host := m.net.AddHostIn(127)
	m.hosts[host.Addr(virtualPort)] = host
	return host.Addr(virtualPort)
}

// plugIn puts a node on its test's network in memory, if there is one.
func (c *cluster) plugIn(cfg *Config) {
	found, ok := memories.Load(c.t)
	if !ok {
		return
	}
	m := found.(*memory)
	process := m.hosts[cmp.Or(cfg.Listen, cfg.Advertise, cfg.Peers[cfg.ID])].Start()
	listener, err := process.Listen(virtualPort)
	testkit.Must(c.t, err)
	cfg.Listener, cfg.Dial = listener, process.Dial
	if c.diskless && cfg.Store == nil {
		m.stores[cfg.Dir] = cmp.Or(m.stores[cfg.Dir], &storage.Memory{})
		cfg.Store = m.stores[cfg.Dir]
	}
}
