package algorithms

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// FourFifths returns 2/3 consensus changed so that 5f+1 processes bear f that
// lie. Every round each process votes and collects 4f+1 votes: it decides if
// they are unanimous, and otherwise votes next for the most frequent. With more
// than 5f+1 processes it collects ⌊2(N+f)/3⌋+1.
//
// Section 2 of the EventML paper remarks that a small change does this, and does
// not give it. The form is this project's. Comments name the parts of the
// paper's figures 1 and 2 that the code stands for.
//
// It is safe under any loss, provided that all corrupted messages of a run come
// from one set of at most f senders. The log cannot promise that, so it runs in
// lock-step only.
func FourFifths(f int) rounds.Algorithm {
	return rounds.Define(fmt.Sprintf("fourfifths:f=%d", f), func(n int) (votingSpec, error) {
		if f < 1 || f > rounds.MaxProcesses {
			return votingSpec{}, fmt.Errorf("f=%d must be from 1 to %d; with no liar, use twothirds", f, rounds.MaxProcesses)
		}
		if n <= 5*f {
			return votingSpec{}, fmt.Errorf("f=%d needs at least %d members, or the liars could stop it by falling silent", f, 5*f+1)
		}
		// Once a value is decided, quorum−f processes that never lie hold it, so at
		// most N−quorum+f votes in any mailbox differ from it. Those must be fewer
		// than half a quorum. At N = 5f+1 that gives 4f+1, for the paper's 2∗flrs+1.
		return fourFifths{f: f, quorum: 2*(n+f)/3 + 1}.spec(n), nil
	})
}

type fourFifths struct{ f, quorum int }

func (a fourFifths) spec(n int) votingSpec {
	return votingSpec{
		Traits: rounds.Traits{
			// NewRounds adopts the vote of a later round, which could be a lie. Here
			// a process that is behind keeps its own vote.
			Lag: rounds.Skip,
			// A liar counts among the crashes, as its vote need not help to decide.
			Crashes: n - a.quorum, Corruptions: a.f,
			Weak: true, Symmetric: true, Periodic: true,
			Synchronous: "it is safe only if all corrupted messages come from the same f senders, and the log cannot promise that: " +
				"members relay each other's messages, so one faulty member can corrupt those of many senders",
		},
		Predicate: rounds.Predicate{
			RunLiars: a.f,
			// All come to hold one value, and later hear it from a quorum.
			Global: []rounds.GoodRound{
				{Uniform: n, Hears: hearsMoreThan(a.quorum - 1)},
				{Later: true, Hears: safelyHearsMoreThan(a.quorum - 1)},
			},
		},
		Init:     propose,              // Rounds: vote for the proposal in round 0
		Decision: votingState.decision, // Notify
		// Round: broadcast the vote, and run Quorum. The mailbox is QuorumState.
		Rounds: []rounds.Round[votingState, rounds.Value]{{Send: sendX, Ready: a.whenQuorum, Update: a.roundOut, Forge: forgeValue}},
	}
}

// when_quorum and the first test of roundout: wait for the votes of a quorum.
func (a fourFifths) whenQuorum(_ rounds.Context, _ votingState, in votingMailbox) bool {
	return in.Len() >= a.quorum
}

// roundout: decide on a quorum of equal votes, and retry with the most frequent.
func (a fourFifths) roundOut(c rounds.Context, s votingState, in votingMailbox) votingState {
	if !a.whenQuorum(c, s, in) {
		return s
	}
	cmd, k := mostFrequent(in, rounds.Some) // poss-maj
	if k >= a.quorum {
		s.Decide = rounds.Some(cmd) // decided'broadcast, but each process decides for itself
	}
	s.X = cmd // retry'send, also after a decision, as the others may need this vote
	return s
}
