package algorithms

import "github.com/heardof/heardof/rounds"

// UniformVoting returns the algorithm of section 6 of Debrat and Merz. It has
// no coordinator, and is safe while no round splits: any two processes hear
// someone in common. On a network every round therefore waits for a majority,
// and 2f+1 members survive f crashes.
func UniformVoting() rounds.Algorithm {
	return rounds.Define("uniformvoting", func(n int) (rounds.Spec[uvState, uvMessage], error) {
		return uniformVoting{majority: n/2 + 1}.spec(n), nil
	})
}

type uvState struct {
	X      rounds.Value
	Vote   rounds.Option
	Decide rounds.Option
}

// uvMessage is Val in step 0 and ValVote in step 1.
type uvMessage struct {
	X    rounds.Value
	Vote rounds.Option
}

func (m uvMessage) value() rounds.Option { return rounds.Some(m.X) }
func (m uvMessage) vote() rounds.Option  { return m.Vote }

type uvMailbox = rounds.Mailbox[uvMessage]

type uniformVoting struct{ majority int }

func (a uniformVoting) spec(n int) rounds.Spec[uvState, uvMessage] {
	return rounds.Spec[uvState, uvMessage]{
		// Safety rests on every round's predicate, so none is skipped.
		Traits: rounds.Traits{Lag: rounds.Replay, Crashes: n - a.majority, Symmetric: true, Periodic: true},
		Predicate: rounds.Predicate{
			Pair: func(p, q rounds.Set) bool { return p&q != 0 },
			// After one uniform round all decide by the end of the next phase.
			Global: []rounds.GoodRound{{Uniform: n}, {}, {}, {}},
		},
		Init:     func(v rounds.Value) uvState { return uvState{X: v} },
		Decision: func(s uvState) rounds.Option { return s.Decide },
		Rounds: []rounds.Round[uvState, uvMessage]{
			{Send: a.send0, Update: a.next0, Ready: a.heardMajority},
			{Send: a.send1, Update: a.next1, Ready: a.heardMajority},
		},
	}
}

// Step 0: take the smallest value, and vote for it if there was no other.

func (uniformVoting) send0(_ rounds.Context, s uvState, _ rounds.Process) (uvMessage, bool) {
	return uvMessage{X: s.X}, true
}

func (uniformVoting) next0(_ rounds.Context, s uvState, in uvMailbox) uvState {
	if v := smallest(in, uvMessage.value); v.Valid {
		s.X = v.Value
		if in.Count(uvMessage{X: s.X}) == in.Len() {
			s.Vote = v
		}
	}
	return s
}

// Step 1: take a vote, or else the smallest value. Decide if all voted alike.

func (uniformVoting) send1(_ rounds.Context, s uvState, _ rounds.Process) (uvMessage, bool) {
	return uvMessage{s.X, s.Vote}, true
}

func (uniformVoting) next1(_ rounds.Context, s uvState, in uvMailbox) uvState {
	if v, votes := mostFrequent(in, uvMessage.vote); votes > 0 {
		s.X = v
		if votes == in.Len() {
			s.Decide = rounds.Some(v)
		}
	} else if v := smallest(in, uvMessage.value); v.Valid {
		s.X = v.Value
	}
	s.Vote = rounds.Option{}
	return s
}

func (a uniformVoting) heardMajority(_ rounds.Context, _ uvState, in uvMailbox) bool {
	return in.Len() >= a.majority
}
