package algorithms

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// ATE returns A(T,E,α), as in section 9 of Debrat and Merz. It stays safe under
// any loss while each process receives up to α corrupted messages a round, and
// with the default thresholds 6α+3f+1 members survive f crashes.
//
// α covers accidental corruption that passes the checksums. It is no defence
// against a hostile member.
func ATE(t Thresholds) rounds.Algorithm {
	return rounds.Define(t.name("ate"), func(n int) (votingSpec, error) {
		a, err := newATE(n, t)
		return a.spec(n), err
	})
}

type ate struct{ t, e, alpha int }

func newATE(n int, t Thresholds) (ate, error) {
	if err := t.check(); err != nil {
		return ate{}, err
	}
	if n <= 6*t.Alpha {
		return ate{}, fmt.Errorf("α=%d needs at least %d members", t.Alpha, 6*t.Alpha+1)
	}
	// Once a value is decided, at most N+2α−E−1 messages in any mailbox differ
	// from it. They must be a minority of any T+1: T ≥ 2(N+2α−E−1).
	crashes := (n - 6*t.Alpha - 1) / 3
	a := ate{t: orDefault(t.T, n-crashes-1), alpha: t.Alpha}
	a.e = orDefault(t.E, n+2*a.alpha-1-a.t/2)
	least := 2 * (n + 2*a.alpha - a.e - 1)
	if t.T == 0 {
		a.t = max(a.t, least)
	}
	if a.t < least {
		return a, fmt.Errorf("with E=%d, T=%d must be at least 2(N+2α−E−1), which is %d", a.e, a.t, least)
	}
	if a.wait() > n {
		return a, fmt.Errorf("with T=%d, E=%d and α=%d a round would wait for %d messages", a.t, a.e, a.alpha, a.wait())
	}
	return a, nil
}

// wait is how many messages end a round, whatever they hold: enough to update
// X, and to decide although α are corrupted.
func (a ate) wait() int { return max(a.t, a.e+a.alpha) + 1 }

func (a ate) spec(n int) votingSpec {
	return votingSpec{
		Traits: rounds.Traits{
			Lag: rounds.Skip, Crashes: n - a.wait(), Corruptions: a.alpha,
			Weak: true, Symmetric: true, Periodic: true,
		},
		Predicate: rounds.Predicate{
			Each: func(ho, sho rounds.Set) bool { return (ho &^ sho).Len() <= a.alpha },
			Global: []rounds.GoodRound{
				{Uniform: a.e - a.alpha + 1, Hears: hearsMoreThan(a.t)},
				{Later: true, Hears: hearsMoreThan(a.t)},
				{Later: true, Hears: safelyHearsMoreThan(a.e)},
			},
		},
		Init:     propose,
		Decision: votingState.decision,
		Rounds:   []rounds.Round[votingState, rounds.Value]{{Send: sendX, Update: a.next, Ready: a.ready, Forge: forgeValue}},
	}
}

// On hearing more than T, take the smallest most frequent value. Decide a value
// received more than E times.
func (a ate) next(_ rounds.Context, s votingState, in votingMailbox) votingState {
	v, count := mostFrequent(in, rounds.Some)
	if in.Len() > a.t {
		s.X = v
	}
	if count > a.e {
		s.Decide = rounds.Some(v)
	}
	return s
}

func (a ate) ready(_ rounds.Context, _ votingState, in votingMailbox) bool {
	_, count := mostFrequent(in, rounds.Some)
	return in.Len() >= a.wait() || (in.Len() > a.t && count > a.e)
}

func forgeValue(values []rounds.Value, choose func(int) int) rounds.Value {
	return values[choose(len(values))]
}
