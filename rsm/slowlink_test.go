package rsm

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

func TestDataCrossesASlowLinkAboutOnce(t *testing.T) {
	t.Parallel()
	const commands, size = 8, 512 << 10
	for _, c := range []struct {
		way   string
		alpha int
		rate  int // bytes a second
	}{
		{"snapshot", 0, 500_000}, {"log", 0, 500_000}, {"batches", 0, 500_000},
		{"snapshot", 0, 100_000}, {"log", 0, 100_000}, {"batches", 0, 100_000}, {"snapshot", 1, 5_000_000}, {"log", 1, 500_000}, {"batches", 1, 500_000},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			if testing.Short() && c.rate < 500_000 {
				t.Skip("it takes minutes of virtual time")
			}
			t.Parallel()
			diskless(t, 3+2*c.alpha, lan, func(t *testing.T, v *virtual) {
				if c.alpha > 0 {
					v.each(func(cfg *Config) { cfg.Algorithm = algorithms.UTE(algorithms.Thresholds{Alpha: c.alpha}) })
				}
				v.up()
				founders := v.live()
				v.joiner("z")
				for _, id := range founders {
					v.net.SetLink(v.hosts[id], v.hosts["z"], memnet.Link{Delay: 10 * time.Millisecond, Rate: c.rate})
				}
				if c.way == "batches" {
					v.start("z")
					v.awaitVoters(v.ids...)
				}
				ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
				defer cancel()
				for i := range commands {
					_, err := v.nodes["a"].Propose(ctx, []byte(padded(i, size)))
					testkit.Must(t, err)
				}
				if c.way == "snapshot" {
					for _, id := range founders {
						testkit.Must(t, v.nodes[id].Snapshot(ctx))
					}
				}
				if c.way != "batches" {
					v.start("z")
				}
				testkit.Must(t, v.nodes["z"].Read(ctx, func() {}))
				var carried int64
				for _, id := range founders {
					carried += v.net.Carried(v.hosts[id], v.hosts["z"])
				}
				times := float64(carried) / (commands * size)
				if t.Logf("it crossed %.2f times", times); times < 1 || times > 1.3 {
					t.Error("want from 1 to 1.3")
				}
			})
		})
	}
}

// This needs virtual time. On a busy machine, copying and hashing such a command can
// itself take a failure timeout.
func TestLargestCommandsOverASlowLinkCauseNoElection(t *testing.T) {
	t.Parallel()
	diskless(t, 2, lan, func(t *testing.T, v *virtual) {
		v.startSinks()
		v.coordinator()
		changes := v.nodes["b"].WatchCoordinator(testkit.Deadline(t))
		<-changes
		const rate = 4 << 20 // a command takes eight failure timeouts
		v.net.SetLink(v.hosts["a"], v.hosts["b"], memnet.Link{Delay: time.Millisecond, Rate: rate})
		cmd, began := make([]byte, 16<<20+1), time.Now()
		for range 2 {
			_, err := v.nodes["a"].Propose(testkit.Deadline(t), cmd[1:])
			testkit.Must(t, err)
		}
		if took := time.Since(began); took < 8*time.Second {
			t.Errorf("the link is not slow: the commands took %v", took)
		}
		if len(changes) > 0 {
			t.Errorf("the coordinator changed, last to %q", <-changes)
		}
		_, err := v.nodes["a"].Propose(testkit.Deadline(t), cmd)
		wantError(t, err, "the limit is 16777216", ErrTooLarge, ErrNotApplied)
	})
}
