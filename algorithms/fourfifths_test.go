package algorithms

import (
	"fmt"
	"slices"
	"testing"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
)

func TestFourFifthsVotesForTheMostFrequentAndDecidesOnUnanimity(t *testing.T) {
	s := start(t, FourFifths(1), v1, v2, v2, v2, v2, v3)
	s.steps(0, 0b011110, 0b111111) // four votes are too few to end a round, and to decide
	s.decided("? ? ? ? ? ?")
	s.steps(0, 0b111011)
	s.decided("v2 v2 v2 v2 v2 v2")
}

func TestFourFifthsWaitsForAllButFAtItsLeastSize(t *testing.T) {
	for f := 1; 5*f < rounds.MaxProcesses; f++ {
		m := mustFor(t, FourFifths(f), 5*f+1)
		c, state := m.Context(0, 0), m.Init(v1)
		votes := slices.Repeat([]rounds.Message{m.Send(c, state, 0)}, 4*f+1)
		if !m.Ready(c, state, votes) || m.Ready(c, state, votes[1:]) || m.Traits().Crashes != f {
			t.Errorf("f=%d: want it to wait for %d votes and survive %d crashes", f, 4*f+1, f)
		}
	}
}

// TestAlgorithmsHold has the rows with f=1 hold at their quorums.
func TestFourFifthsQuorumOneLowerDisagrees(t *testing.T) {
	for _, c := range []struct{ n, f, quorum int }{{6, 1, 5}, {7, 1, 6}, {8, 1, 7}, {9, 1, 7}, {11, 2, 9}} {
		t.Run(fmt.Sprintf("N=%d,f=%d", c.n, c.f), func(t *testing.T) {
			if got := c.n - mustFor(t, FourFifths(c.f), c.n).Traits().Crashes; got != c.quorum {
				t.Errorf("the quorum is %d, want %d", got, c.quorum)
			}
			disagrees(t, variant(fourFifths{f: c.f, quorum: c.quorum - 1}.spec(c.n)), c.n, check.Options{Values: 2})
		})
	}
}

func TestFourFifthsBearsTwoLiarsAmongEleven(t *testing.T) {
	if testing.Short() {
		t.Skip("large")
	}
	holds(t, FourFifths(2), 11, check.Options{Values: 2})
}

// Five processes are safe only if they wait for the liar too.
func TestFourFifthsNeedsSixProcesses(t *testing.T) {
	disagrees(t, variant(fourFifths{f: 1, quorum: 4}.spec(5)), 5, check.Options{})
	holds(t, variant(fourFifths{f: 1, quorum: 5}.spec(5)), 5, check.Options{})
}

// In every case a process receives at most one corrupted message a round.
func TestFourFifthsNeedsItsLiarsFixed(t *testing.T) {
	hearsQuorum := func(ho, _ rounds.Set) bool { return ho.Len() >= 5 }
	for _, c := range []struct {
		name      string
		predicate rounds.Predicate
		safe      bool
	}{
		{"one liar for the run", rounds.Predicate{RunLiars: 1}, true},
		{"two liars for the run", rounds.Predicate{RunLiars: 2}, false},
		{"a liar for each round", rounds.Predicate{RoundLiars: 1}, false},
		{"a liar for each receiver", rounds.Predicate{}, false},
		// All then take a decided value in the round of the decision, before the liar changes.
		{"a liar for each round, and none skipped", rounds.Predicate{RoundLiars: 1, Each: hearsQuorum}, true},
		{"a liar for each receiver, and no round skipped", rounds.Predicate{Each: hearsQuorum}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			spec := fourFifths{f: 1, quorum: 5}.spec(6)
			c.predicate.Global = spec.Predicate.Global
			if spec.Predicate = c.predicate; c.safe {
				holds(t, variant(spec), 6, check.Options{})
			} else {
				disagrees(t, variant(spec), 6, check.Options{})
			}
		})
	}
}

// A sampled run must keep to the limits on liars, and must use what they allow.
func TestFourFifthsSampled(t *testing.T) {
	options := check.Options{Samples: 2000, Values: 2, Phases: 4}
	holds(t, FourFifths(1), 6, options)
	spec := fourFifths{f: 1, quorum: 4}.spec(6)
	disagrees(t, variant(spec), 6, options)
}
