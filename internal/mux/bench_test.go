package mux

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// player is a group that, like a node, hands what it receives to a goroutine of its own.
type player struct {
	*Channel
	Receiver // the callbacks that are not expected
	inbox    chan int
}

func (p *player) Receive(_ log.Member, msgs []log.Message) { p.inbox <- len(msgs) }
func (*player) Located(log.Member, string)                 {}
func (*player) Arriving(log.Member)                        {}
func (*player) Down(string)                                {}
func (*player) Up(string)                                  {}

// loopback returns connected hosts on real sockets.
func loopback(b testing.TB, secret []byte, ids ...string) (hosts []*Mux) {
	peers, up := map[string][]string{}, make(chan struct{}, 100)
	var configs []Config
	for _, id := range ids {
		l := testkit.NewPort(b).Listen()
		peers[id] = []string{l.Addr().String()}
		configs = append(configs, Config{
			Transport: transport.Config{Self: log.Member{ID: id, Incarnation: 1}, Listener: l, Peers: peers, Secret: secret},
			Link:      func(string, bool) { up <- struct{}{} },
		})
	}
	for _, cfg := range configs {
		m := New(cfg)
		b.Cleanup(func() { testkit.Must(b, m.Close()) })
		hosts = append(hosts, m)
	}
	for range len(ids) * (len(ids) - 1) {
		testkit.Receive(b, up)
	}
	return hosts
}

func newPlayer(b testing.TB, m *Mux, name string) *player {
	p := &player{inbox: make(chan int, 64)}
	var err error
	p.Channel, err = m.Attach(name, log.Claim{Member: log.Member{ID: m.id, Incarnation: 1}}, p)
	testkit.Must(b, err)
	return p
}

// rally returns a function that sends size bytes from a to b, and waits for a vote.
func rally(b *testing.B, hosts []*Mux, name string, size int) (exchange func()) {
	leader, follower := newPlayer(b, hosts[0], name), newPlayer(b, hosts[1], name)
	request, vote, done := bulk(1, size), &log.Message{Kind: log.KindRound, Slot: 1 << 20, Body: make([]byte, 40)}, b.Context().Done()
	go func() {
		for range follower.inbox {
			follower.Send("a", vote)
			follower.Flush()
		}
	}()
	go func() {
		<-done
		_ = follower.Close()
		close(follower.inbox)
	}()
	return func() {
		leader.Send("b", request)
		leader.Flush()
		<-leader.inbox
	}
}

// BenchmarkRoundTrips has each group wait for its answer. An operation is two messages.
func BenchmarkRoundTrips(b *testing.B) {
	for _, c := range []struct{ groups, size int }{{1, 128}, {64, 128}, {1000, 128}, {1, 32 << 10}, {1, 1 << 20}} {
		b.Run(fmt.Sprintf("groups=%d/bytes=%d", c.groups, c.size), func(b *testing.B) {
			hosts := loopback(b, nil, "a", "b")
			var exchanges []func()
			for i := range c.groups {
				exchanges = append(exchanges, rally(b, hosts, fmt.Sprint(i), c.size))
				exchanges[i]()
			}
			b.SetBytes(int64(c.size))
			b.ReportAllocs()
			b.ResetTimer()
			var running sync.WaitGroup
			for i, exchange := range exchanges {
				running.Go(func() {
					for n := i; n < b.N; n += c.groups {
						exchange()
					}
				})
			}
			running.Wait()
		})
	}
}

// BenchmarkBesideAHeavyGroup times a small group's round trip while four others send 3 MiB at a time.
func BenchmarkBesideAHeavyGroup(b *testing.B) {
	hosts := loopback(b, nil, "a", "b")
	var stop atomic.Bool
	var running sync.WaitGroup
	var moved atomic.Int64
	for i := range 4 {
		heavy := rally(b, hosts, fmt.Sprint(i), 3<<20)
		running.Go(func() {
			for ; !stop.Load(); moved.Add(3) {
				heavy()
			}
		})
	}
	for exchange := rally(b, hosts, "small", 128); b.Loop(); {
		exchange()
	}
	b.ReportMetric(float64(moved.Load())/b.Elapsed().Seconds(), "heavy-MiB/s")
	stop.Store(true)
	running.Wait()
}

// BenchmarkIdleGroup reports what a group of three that has spoken on every lane keeps on one host.
func BenchmarkIdleGroup(b *testing.B) {
	const groups = 10_000
	hosts := loopback(b, nil, "a", "b", "c")
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	p := &player{inbox: make(chan int, 64)}
	before, peers := heap(), map[string][]string{}
	for _, h := range append(hosts[0].Hosts(), hosts[1].Hosts()...) {
		peers[h.ID] = []string{h.Addr}
	}
	began := time.Now()
	for i := range groups {
		var channels []*Channel
		for _, m := range hosts {
			c, err := m.Attach(fmt.Sprint("shard-", i), log.Claim{Member: log.Member{ID: m.id}}, p)
			testkit.Must(b, err)
			c.SetPeers(peers)
			channels = append(channels, c)
		}
		for _, c := range channels {
			for id := range peers {
				c.Send(id, beat(1))
				c.Send(id, bulk(1, 0))
			}
			c.Flush()
		}
		for range 12 {
			<-p.inbox
		}
	}
	b.ReportMetric(float64(time.Since(began).Nanoseconds())/groups, "ns/op")
	b.ReportMetric((heap()-before)/groups/3, "B/group")
}

// counter is a Receiver that reports when a number of messages has come.
type counter struct {
	player
	left atomic.Int64
}

func (c *counter) Receive(_ log.Member, msgs []log.Message) {
	if c.left.Add(-int64(len(msgs))) == 0 {
		c.inbox <- 0
	}
}

// BenchmarkMessage is the cost of one, with its encoding, when 1,000 groups send one each at a time.
func BenchmarkMessage(b *testing.B) {
	hosts, to := loopback(b, nil, "a", "b"), &counter{player: player{inbox: make(chan int, 1)}}
	var senders []*player
	for i := range 1000 {
		_, err := hosts[1].Attach(fmt.Sprint(i), log.Claim{Member: log.Member{ID: "b"}}, to)
		testkit.Must(b, err)
		senders = append(senders, newPlayer(b, hosts[0], fmt.Sprint(i)))
	}
	m := bulk(1, 128)
	b.ReportAllocs()
	b.ResetTimer()
	for left := b.N; left > 0; left -= len(senders) {
		round := senders[:min(left, len(senders))]
		to.left.Store(int64(len(round)))
		for _, p := range round {
			p.Send("b", m)
			p.Flush()
		}
		<-to.inbox
	}
}
