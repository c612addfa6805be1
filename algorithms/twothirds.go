package algorithms

import "github.com/heardof/heardof/rounds"

// TwoThirds returns 2/3 consensus, as specified in EventML. Every round each
// process votes and collects ⌊2N/3⌋+1 votes: it decides if they are unanimous,
// and otherwise votes next for their majority. It has no coordinator, and 3f+1
// members survive f crashes.
func TwoThirds() rounds.Algorithm {
	return rounds.Define("twothirds", func(n int) (rounds.Spec[votingState, rounds.Value], error) {
		quorum := 2*n/3 + 1
		return rounds.Spec[votingState, rounds.Value]{
			// A process that is behind takes over a later round's vote. It must
			// never also skip rounds keeping its own: a peer could then adopt a
			// stale vote as though a quorum had led to it.
			Traits:   rounds.Traits{Lag: rounds.Adopt, Crashes: n - quorum},
			Adopt:    func(s votingState, vote rounds.Value) votingState { s.X = vote; return s },
			Init:     func(v rounds.Value) votingState { return votingState{X: v} },
			Decision: func(s votingState) rounds.Option { return s.Decide },
			Rounds: []rounds.Round[votingState, rounds.Value]{{
				Send: func(_ rounds.Context, s votingState, _ rounds.Process) (rounds.Value, bool) {
					return s.X, true
				},
				Update: func(_ rounds.Context, s votingState, in rounds.Mailbox[rounds.Value]) votingState {
					if in.Len() < quorum {
						return s
					}
					v, count := mostFrequent(in, rounds.Some)
					s.X = v
					if count >= quorum {
						s.Decide = rounds.Some(v)
					}
					return s
				},
				Ready: func(_ rounds.Context, _ votingState, in rounds.Mailbox[rounds.Value]) bool {
					return in.Len() >= quorum
				},
			}},
		}, nil
	})
}

type votingState struct {
	X      rounds.Value
	Decide rounds.Option
}
