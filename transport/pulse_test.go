package transport

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/log"
)

func TestArrivingReportsOnlyAFrameThatIsSlow(t *testing.T) {
	for name, c := range map[string]struct {
		secret      []byte
		rate, size  int
		least, most int64
	}{
		"fast":               {nil, 0, 1 << 20, 0, 0},
		"fast, TLS":          {make([]byte, 16), 0, 1 << 20, 0, 0},
		"a second":           {nil, 1 << 20, 1 << 20, 15, 20},
		"a packet at a time": {nil, 2800, 56_000, 36, 42},
		// A record takes longer than a writer waits for a receipt.
		"a packet at a time, TLS": {make([]byte, 16), 1400, 280_000, 190, 230},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var calls atomic.Int64
				set := func(cfg *Config, _ *timing) {
					cfg.Secret, cfg.Arriving = c.secret, func(log.Member) { calls.Add(1) }
				}
				n := newFakeNet(t, 0, c.rate)
				b := n.host("b:1").start("b", nil, set, func(_ *Config, times *timing) { times.handshake = never })
				a := n.host("a:1").start("a", peers{"b": {"b:1"}}, set, func(_ *Config, times *timing) { times.handshake = never })
				for slot := range uint64(5) {
					a.post("b", batch(slot, 10))
					b.expect(t, slot)
					time.Sleep(time.Second)
				}
				a.post("b", batch(5, c.size))
				time.Sleep(5 * time.Minute)
				b.expect(t, 5)
				if got := calls.Load(); got < c.least || got > c.most {
					t.Fatalf("%d calls, want %d to %d", got, c.least, c.most)
				}
			})
		})
	}
}
