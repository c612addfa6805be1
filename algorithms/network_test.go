package algorithms

import (
	"fmt"
	"testing"

	"github.com/heardof/heardof/rounds"
)

// The checker shows that Ready is not too eager. This shows that it is not too
// slow: with Crashes processes down, and Corruptions of every mailbox forged,
// the others decide in the first phase.
func TestDriversDecideUnderTheFaultsClaimed(t *testing.T) {
	for _, a := range []rounds.Algorithm{
		LastVoting(), ChandraToueg(), TwoThirds(), OneThirdRule(), UniformVoting(),
		UTE(Thresholds{}), UTE(Thresholds{Alpha: 1}), ATE(Thresholds{}), ATE(Thresholds{Alpha: 1}),
	} {
		for n := 7; n <= 13; n++ {
			t.Run(fmt.Sprintf("%s/N=%d", a.Name(), n), func(t *testing.T) {
				m := mustFor(t, a, n)
				alive := n - m.Traits().Crashes
				if decided, _ := runPhase(m, alive); decided != alive {
					t.Errorf("%d of %d survivors decided", decided, alive)
				}
				if decided, _ := runPhase(m, alive-1); decided != 0 {
					t.Errorf("%d decided with one crash more than claimed", decided)
				}
			})
		}
	}
}

// State left over at the end of a phase would cost a coordinator a second write.
func TestWritesPerDecision(t *testing.T) {
	const n = 4
	for _, c := range []struct {
		algorithm rounds.Algorithm
		each      int
	}{
		{LastVoting(), 1}, {ChandraToueg(), 1}, {TwoThirds(), 1}, {OneThirdRule(), 1}, {ATE(Thresholds{}), 1},
		{UniformVoting(), 2}, {UTE(Thresholds{}), 2},
	} {
		if _, records := runPhase(mustFor(t, c.algorithm, n), n); records != n*c.each {
			t.Errorf("%s wrote %d records at N=%d, want %d each", c.algorithm.Name(), records, n, c.each)
		}
	}
}

// runPhase runs the first alive processes on one proposal, which all make unless
// there is a coordinator. It returns how many decide it, and how many records
// they write.
func runPhase(m *rounds.Machine, alive int) (decided, records int) {
	proposal, wrong := rounds.Value{1}, []rounds.Value{{2}}
	drivers := make([]*rounds.Driver, alive)
	for p := range drivers {
		v := proposal
		if m.Traits().Coordinated && p != 0 {
			v = rounds.Value{}
		}
		drivers[p] = m.Start(rounds.Process(p), v)
		if m.Traits().Coordinated {
			drivers[p].Join(0)
		}
	}
	for range m.PhaseLength() + 1 {
		var sends [][]rounds.Outgoing
		for _, d := range drivers {
			progress := d.Advance()
			sends = append(sends, progress.Sends)
			if progress.Record != nil {
				records++
			}
		}
		for from, all := range sends {
			for _, s := range all {
				if from < m.Traits().Corruptions {
					s.Message = m.Forgeries(s.Round, wrong)[0]
				}
				for to := range (s.To & rounds.Everyone(alive)).All() {
					drivers[to].Deliver(rounds.Process(from), s.Round, s.Message)
				}
			}
		}
	}
	for _, d := range drivers {
		if d.Decision() == rounds.Some(proposal) {
			decided++
		}
	}
	return decided, records
}
