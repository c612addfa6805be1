package algorithms

import "github.com/heardof/heardof/rounds"

// RotatingCoordinator returns the algorithm of listing 1.1 of Küfner, Nestmann
// and Rickmann, "Formal Verification of Distributed Algorithms". In round r
// process r sends its value and those who hear it take it. After N rounds all
// decide, however many have crashed.
//
// It is safe only if some process is heard by all throughout, which is what a
// strong failure detector gives. It therefore runs in lock-step only.
func RotatingCoordinator() rounds.Algorithm {
	return rounds.Define("rotatingcoordinator", func(n int) (votingSpec, error) {
		spec := votingSpec{
			Traits: rounds.Traits{
				Crashes: n - 1, Periodic: true,
				Synchronous: "it is safe only with a strong failure detector, which never suspects some one live member, " +
					"and no timeout can promise that",
			},
			Predicate: rounds.Predicate{RunKernel: 1, Global: make([]rounds.GoodRound, n)},
			Init:      propose,
			Decision:  votingState.decision,
		}
		for r := range rounds.Process(n) {
			spec.Rounds = append(spec.Rounds, turnOf(r, int(r) == n-1))
		}
		return spec, nil
	})
}

func turnOf(coordinator rounds.Process, last bool) rounds.Round[votingState, rounds.Value] {
	return rounds.Round[votingState, rounds.Value]{
		Send: func(c rounds.Context, s votingState, _ rounds.Process) (rounds.Value, bool) {
			return s.X, c.Self == coordinator
		},
		Update: func(_ rounds.Context, s votingState, in votingMailbox) votingState {
			if s.Decide.Valid {
				return s
			}
			if v, ok := in.From(coordinator); ok {
				s.X = v
			}
			if last {
				s.Decide = rounds.Some(s.X)
			}
			return s
		},
	}
}
