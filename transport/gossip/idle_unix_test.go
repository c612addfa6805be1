//go:build unix

package gossip

import (
	"syscall"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// BenchmarkIdle reports the share of a core that one idle node of three uses for
// gossip and its transport, at the default timeout. An iteration is one second.
func BenchmarkIdle(b *testing.B) {
	b.Run("all up", func(b *testing.B) { idle(b, false) })
	b.Run("one dead", func(b *testing.B) { idle(b, true) })
}

func idle(b *testing.B, oneDead bool) {
	cl := newCluster(b, 0, "a", "b", "c")
	nodes := []*node{cl.start("a", 0), cl.start("b", 0), cl.start("c", 0)}
	awaitHint(b, "a,b,c", nodes...)
	if oneDead {
		nodes[2].kill(b)
		nodes = nodes[:2]
		awaitHint(b, "a,b", nodes...)
	}
	before := cpuTime(b)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(100*(cpuTime(b)-before).Seconds()/b.Elapsed().Seconds()/float64(len(nodes)), "%core/node")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	testkit.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
