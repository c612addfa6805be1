package wholenode

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// setup is what a seed fixes before the first node starts.
type setup struct {
	algorithm                   rounds.Algorithm
	founders, joiners, replicas int
	// timeout is the nodes' FailureTimeout, and the unit of most of the operator's waits.
	timeout time.Duration
	// delay is that of a link, one way, and syncTime that of a write to a store in memory.
	delay, syncTime time.Duration
	snapshotEvery   int64
	// onDisk gives the nodes real directories, which are slow but can be set aside.
	onDisk bool
	// shortages is how many snapshots, its own or a peer's, each process fails to write at first.
	shortages int64
}

func drawSetup(d dice) setup {
	s := setup{
		algorithm:     algorithms.LastVoting(),
		founders:      pick(d, 1, 1, 3, 3, 3, 3, 3, 4, 5, 5),
		replicas:      pick(d, 0, 0, 0, 0, 1),
		timeout:       pick(d, 100*time.Millisecond, 500*time.Millisecond),
		syncTime:      pick(d, 0, time.Millisecond, 4*time.Millisecond),
		snapshotEvery: pick[int64](d, 5, 30, 0),
		onDisk:        d.chance(0.02),
	}
	s.delay = pick(d, time.Millisecond, time.Millisecond, s.longestDelay()/4, s.longestDelay())
	switch {
	case s.founders == 1:
		s.joiners = pick(d, 2, 2, 2, 3)
	case s.founders > 3 && d.chance(0.25):
		s.algorithm = algorithm("twothirds")
	case d.chance(0.12):
		s.algorithm = algorithm("ute")
	}
	return s
}

func algorithm(name string) rounds.Algorithm { return must(algorithms.Parse(name)) }

// longestDelay keeps the timeout above four round trips.
func (s *setup) longestDelay() time.Duration { return min(40*time.Millisecond, s.timeout/10) }

// quorumOf returns how many of so many voters must work.
func (s *setup) quorumOf(voters int) int {
	return voters - must(s.algorithm.For(voters)).Traits().Crashes
}

func (s *setup) describe() string {
	return fmt.Sprintf("%s, %d founders, %d joiners, %d read replicas, timeout %v, delay %v, sync %v, snapshot every %d, on disk %t, %d shortages",
		s.algorithm.Name(), s.founders, s.joiners, s.replicas, s.timeout, s.delay, s.syncTime, s.snapshotEvery, s.onDisk, s.shortages)
}

// dice draws from a seed. One goroutine uses it.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

// upTo returns whole milliseconds, so that events coincide and their order varies.
func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.Int64N(limit.Milliseconds()+1)) * time.Millisecond
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func shuffled[T any](d dice, items []T) []T {
	out := make([]T, len(items))
	for i, j := range d.Perm(len(items)) {
		out[i] = items[j]
	}
	return out
}

// must is for failures of the test's own means, which say nothing about a node.
func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
