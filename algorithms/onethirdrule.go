package algorithms

import "github.com/heardof/heardof/rounds"

// OneThirdRule returns the algorithm of section 5 of Debrat and Merz. It has
// one kind of round and no coordinator, it is safe under any heard-of sets, and
// 3f+1 members survive f crashes.
func OneThirdRule() rounds.Algorithm {
	return rounds.Define("onethirdrule", func(n int) (votingSpec, error) {
		return oneThirdRule{quorum: 2*n/3 + 1}.spec(n), nil
	})
}

type votingState struct {
	X      rounds.Value
	Decide rounds.Option
}

type (
	votingSpec    = rounds.Spec[votingState, rounds.Value]
	votingMailbox = rounds.Mailbox[rounds.Value]
)

func propose(v rounds.Value) votingState { return votingState{X: v} }

func (s votingState) decision() rounds.Option { return s.Decide }

func sendX(_ rounds.Context, s votingState, _ rounds.Process) (rounds.Value, bool) { return s.X, true }

type oneThirdRule struct{ quorum int }

func (a oneThirdRule) spec(n int) votingSpec {
	// The paper asks for such rounds infinitely often, and its proof uses two.
	uniform := rounds.GoodRound{Uniform: n, Hears: hearsMoreThan(a.quorum - 1), Later: true}
	return votingSpec{
		Traits:    rounds.Traits{Lag: rounds.Skip, Crashes: n - a.quorum, Symmetric: true, Periodic: true},
		Predicate: rounds.Predicate{Global: []rounds.GoodRound{uniform, uniform}},
		Init:      propose,
		Decision:  votingState.decision,
		Rounds:    []rounds.Round[votingState, rounds.Value]{{Send: sendX, Update: a.next, Ready: a.ready}},
	}
}

// On hearing more than two thirds, take the smallest most frequent value, and
// decide it if more than two thirds sent it.
func (a oneThirdRule) next(_ rounds.Context, s votingState, in votingMailbox) votingState {
	if in.Len() < a.quorum {
		return s
	}
	v, count := mostFrequent(in, rounds.Some)
	s.X = v
	if count >= a.quorum {
		s.Decide = rounds.Some(v)
	}
	return s
}

func (a oneThirdRule) ready(_ rounds.Context, _ votingState, in votingMailbox) bool {
	return in.Len() >= a.quorum
}
