package algorithms

import "github.com/heardof/heardof/rounds"

// LastVoting returns the Heard-Of form of Paxos, as in section 7 of Debrat and
// Merz. It is safe under any heard-of sets and any choice of coordinators, and
// 2f+1 members survive f crashes. It is the default and the fastest.
func LastVoting() rounds.Algorithm {
	return rounds.Define("lastvoting", func(n int) (rounds.Spec[lvState, lvMessage], error) {
		return lastVoting{majority: n/2 + 1}.spec(n), nil
	})
}

func (a lastVoting) spec(n int) rounds.Spec[lvState, lvMessage] {
	return rounds.Spec[lvState, lvMessage]{
		Traits:    rounds.Traits{Coordinated: true, Lag: rounds.Skip, Crashes: n - a.majority, Symmetric: true},
		Predicate: rounds.Predicate{Global: []rounds.GoodRound{a.good(0), a.good(1), a.good(2), a.good(3)}},
		Init:      func(v rounds.Value) lvState { return lvState{X: v} },
		Decision:  func(s lvState) rounds.Option { return s.Decide },
		Rounds: []rounds.Round[lvState, lvMessage]{
			{Send: a.send0, Update: a.next0, Ready: a.heardMajority},
			{Send: a.send1, Update: a.next1, Ready: a.heardCoordinator},
			{Send: a.send2, Update: a.next2, Ready: a.heardMajority},
			{Send: a.send3, Update: a.next3, Ready: a.heardCoordinator},
		},
	}
}

type lvState struct {
	X         rounds.Value
	Timestamp uint64        // one more than the phase in which X was adopted; 0 for the proposal
	Vote      rounds.Option // the coordinator's vote; Valid is the paper's commt
	Ready     bool
	Decide    rounds.Option
}

// lvMessage is ValStamp in step 0, Vote in steps 1 and 3, and Ack in step 2.
type lvMessage struct {
	X         rounds.Value
	Timestamp uint64
}

type lvMailbox = rounds.Mailbox[lvMessage]

type lastVoting struct{ majority int }

// Step 0: the coordinator votes for a value with the highest timestamp.

func (lastVoting) send0(c rounds.Context, s lvState, to rounds.Process) (lvMessage, bool) {
	return lvMessage{s.X, s.Timestamp}, to == c.Coordinator
}

func (a lastVoting) next0(c rounds.Context, s lvState, in lvMailbox) lvState {
	if c.Self != c.Coordinator || in.Len() < a.majority {
		return s
	}
	// The paper allows any of the highest. Taking its own among them lets the
	// coordinator's proposal through when nobody has adopted a value yet.
	// Failing that it takes the largest, so no sender is favoured.
	var best lvMessage
	for _, m := range in.All() {
		if m.Timestamp > best.Timestamp || (m.Timestamp == best.Timestamp && m.X.Compare(best.X) > 0) {
			best = m
		}
	}
	if own, ok := in.From(c.Self); ok && own.Timestamp == best.Timestamp {
		best = own
	}
	s.Vote = rounds.Some(best.X)
	return s
}

// Step 1: processes adopt their coordinator's vote.

func (lastVoting) send1(c rounds.Context, s lvState, _ rounds.Process) (lvMessage, bool) {
	return lvMessage{X: s.Vote.Value}, c.Self == c.Coordinator && s.Vote.Valid
}

func (lastVoting) next1(c rounds.Context, s lvState, in lvMailbox) lvState {
	if m, ok := in.From(c.Coordinator); ok {
		s.X, s.Timestamp = m.X, c.Phase+1
	}
	return s
}

// Step 2: those that adopted it acknowledge, and a majority makes it final.

func (lastVoting) send2(c rounds.Context, s lvState, to rounds.Process) (lvMessage, bool) {
	return lvMessage{}, to == c.Coordinator && s.Timestamp == c.Phase+1
}

func (a lastVoting) next2(c rounds.Context, s lvState, in lvMailbox) lvState {
	if c.Self == c.Coordinator && in.Len() >= a.majority {
		s.Ready = true
	}
	return s
}

// Step 3: the coordinator announces the decision.

func (lastVoting) send3(c rounds.Context, s lvState, _ rounds.Process) (lvMessage, bool) {
	return lvMessage{X: s.Vote.Value}, c.Self == c.Coordinator && s.Ready
}

func (lastVoting) next3(c rounds.Context, s lvState, in lvMailbox) lvState {
	if m, ok := in.From(c.Coordinator); ok {
		s.Decide = rounds.Some(m.X)
	}
	s.Vote, s.Ready = rounds.Option{}, false
	return s
}

// In steps 0 and 2 only the coordinator has anything to wait for.
func (a lastVoting) heardMajority(c rounds.Context, _ lvState, in lvMailbox) bool {
	return c.Self != c.Coordinator || in.Len() >= a.majority
}

func (lastVoting) heardCoordinator(c rounds.Context, _ lvState, in lvMailbox) bool {
	_, ok := in.From(c.Coordinator)
	return ok
}

// good is one step of the global predicate: a phase in which the coordinator
// hears a majority in steps 0 and 2, and everyone hears it in steps 1 and 3.
func (a lastVoting) good(step uint64) rounds.GoodRound {
	return rounds.GoodRound{Hears: func(c rounds.Context, ho, _ rounds.Set) bool {
		if step%2 == 1 {
			return ho.Has(c.Coordinator)
		}
		return c.Round%4 == step && (c.Self != c.Coordinator || ho.Len() >= a.majority)
	}}
}
