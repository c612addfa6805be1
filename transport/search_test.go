package transport

import (
	"context"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestAnUnreachablePeerIsDialledOftenAtEachAddress(t *testing.T) {
	hanging, refusing := []string{"192.0.2.2:1", "b.example:1"}, []string{"192.0.2.3:1", "192.0.2.4:1"}
	for name, addrs := range map[string][]string{"hanging": hanging, "refusing": refusing, "both": {hanging[1], refusing[0]}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newFakeNet(t, 100*time.Millisecond, 0)
				for _, addr := range hanging {
					n.host(addr).vanished.Store(true)
				}
				a := n.host("a:1").start("a", peers{"b": addrs})
				a.post("b", beat(1))
				time.Sleep(2 * time.Minute)
				a.logs.await(t, "cannot reach a peer")
				n.mu.Lock()
				for _, addr := range addrs {
					dials := slices.Concat(n.dials[addr], []time.Time{time.Now()})
					for i := 1; i < len(dials); i++ {
						if gap := dials[i].Sub(dials[i-1]); gap > 500*time.Millisecond {
							t.Errorf("%s was not dialled for %v", addr, gap)
							break
						}
					}
					if len(dials) > 120*5 {
						t.Errorf("%s was dialled %d times", addr, len(dials))
					}
				}
				if n.busiest > 2*3*10 || n.pending > 2*10 {
					t.Errorf("%d dials are pending, and %d were", n.pending, n.busiest)
				}
				n.mu.Unlock()

				b := n.host(addrs[0]).start("b", nil)
				time.Sleep(2 * time.Second)
				a.post("b", batch(2, 1))
				b.expect(t, 2) // slot 1 was discarded long ago
			})
		})
	}
}

func TestADialOutlastsADeadNameServer(t *testing.T) {
	for name, c := range map[string]struct {
		addrs  []string
		within time.Duration
	}{
		"the name alone":  {[]string{"b.example:1"}, 5100 * time.Millisecond},
		"another address": {[]string{"b.example:1", "192.0.2.2:1"}, 300 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newFakeNet(t, time.Millisecond, 0)
				home := n.host("192.0.2.2:1")
				n.name("b.example:1", home)
				b := home.start("b", nil)
				a := n.host("a:1").start("a", peers{"b": c.addrs}, func(cfg *Config, _ *timing) {
					dial := cfg.Dial
					cfg.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
						if addr == "b.example:1" && !sleep(ctx, 5*time.Second) {
							return nil, ctx.Err()
						}
						return dial(ctx, addr)
					}
				})
				time.Sleep(c.within)
				expectBulk(t, a, b)
				_, err := a.Discover(t.Context(), "b.example:1")
				testkit.Must(t, err)
			})
		})
	}
}
