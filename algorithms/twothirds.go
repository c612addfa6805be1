package algorithms

import "github.com/heardof/heardof/rounds"

// TwoThirds returns 2/3 consensus, as specified in EventML. Every round each
// process votes and collects ⌊2N/3⌋+1 votes: it decides if they are unanimous,
// and otherwise votes next for their majority. It has no coordinator, and 3f+1
// members survive f crashes.
//
// Its rounds and predicates are those of [OneThirdRule]. The two differ in how
// a process that is behind catches up.
func TwoThirds() rounds.Algorithm {
	return rounds.Define("twothirds", func(n int) (votingSpec, error) {
		spec := oneThirdRule{quorum: 2*n/3 + 1}.spec(n)
		// A process that is behind takes over a later round's vote. It must
		// never also skip rounds keeping its own: a peer could then adopt a
		// stale vote as though a quorum had led to it.
		spec.Lag = rounds.Adopt
		spec.Adopt = func(s votingState, vote rounds.Value) votingState {
			s.X = vote
			return s
		}
		return spec, nil
	})
}
