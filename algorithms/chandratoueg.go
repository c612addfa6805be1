package algorithms

import "github.com/heardof/heardof/rounds"

// ChandraToueg returns Chandra and Toueg's algorithm for an eventually strong
// failure detector, in Heard-Of form: to suspect the coordinator is not to hear
// it. It is safe under any heard-of sets, and 2f+1 members survive f crashes.
//
// A majority locks a value just as in [LastVoting], whose steps 0 to 2 and
// predicates it shares. It differs in two things: the coordinator of phase φ is
// always process φ mod N, and decisions spread by reliable broadcast.
func ChandraToueg() rounds.Algorithm {
	return rounds.Define("chandratoueg", func(n int) (rounds.Spec[lvState, lvMessage], error) {
		spec := lastVoting{majority: n/2 + 1}.spec(n)
		spec.Rotating, spec.Symmetric = true, false
		spec.Rounds[3] = rounds.Round[lvState, lvMessage]{Send: relayDecision, Update: takeDecision, Ready: heardDecision}
		return spec, nil
	})
}

// Step 3: the coordinator announces a locked value, and so does every process
// that has decided. Whoever hears any of them decides.

func relayDecision(_ rounds.Context, s lvState, _ rounds.Process) (lvMessage, bool) {
	if s.Ready {
		return lvMessage{X: s.Vote.Value}, true
	}
	return lvMessage{X: s.Decide.Value}, s.Decide.Valid
}

func takeDecision(_ rounds.Context, s lvState, in lvMailbox) lvState {
	for _, m := range in.All() {
		s.Decide = rounds.Some(m.X)
	}
	s.Vote, s.Ready = rounds.Option{}, false
	return s
}

func heardDecision(_ rounds.Context, _ lvState, in lvMailbox) bool { return in.Len() > 0 }
