package algorithms

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
)

// UTE returns U(T,E,α), as in section 8 of Debrat and Merz. It stays safe while
// each process receives up to α corrupted messages a round, and with the default
// thresholds 4α+2f+1 members survive f crashes.
//
// α covers accidental corruption that passes the checksums. It is no defence
// against a hostile member.
func UTE(t Thresholds) rounds.Algorithm {
	return rounds.Define(t.name("ute"), func(n int) (rounds.Spec[uteState, rounds.Option], error) {
		a, err := newUTE(n, t)
		return a.spec(n), err
	})
}

func (a ute) spec(n int) rounds.Spec[uteState, rounds.Option] {
	return rounds.Spec[uteState, rounds.Option]{
		// Safety rests on every round's predicate, so none is skipped.
		Traits: rounds.Traits{
			Lag: rounds.Replay, Crashes: n - a.wait1, Corruptions: a.alpha,
			Weak: true, Symmetric: true, Periodic: true,
		},
		Predicate: rounds.Predicate{
			Each: func(_, sho rounds.Set) bool { return sho.Len() > max(a.t, n+2*a.alpha-a.e-1) },
			Global: []rounds.GoodRound{
				{Uniform: n, Hears: func(c rounds.Context, _, _ rounds.Set) bool { return c.Round%2 == 1 }},
				{Hears: safelyHearsMoreThan(a.t)},
				{Hears: safelyHearsMoreThan(a.e)},
			},
		},
		Init:     func(v rounds.Value) uteState { return uteState{X: v} },
		Decision: func(s uteState) rounds.Option { return s.Decide },
		Rounds: []rounds.Round[uteState, rounds.Option]{
			{Send: a.send0, Update: a.next0, Ready: a.ready0, Forge: forgeOption},
			{Send: a.send1, Update: a.next1, Ready: a.ready1, Forge: forgeOption},
		},
	}
}

type uteState struct {
	X      rounds.Value
	Vote   rounds.Option
	Decide rounds.Option
}

type uteMailbox = rounds.Mailbox[rounds.Option]

type ute struct {
	t, e, alpha  int
	wait0, wait1 int // messages that end each step, whatever they hold
}

func newUTE(n int, t Thresholds) (ute, error) {
	if err := t.check(); err != nil {
		return ute{}, err
	}
	if n <= 4*t.Alpha {
		return ute{}, fmt.Errorf("α=%d needs at least %d members", t.Alpha, 4*t.Alpha+1)
	}
	// Two sets of more than T equal values must share an uncorrupted sender:
	// 2(T+1) > N+2α, and the same for E.
	least := (n + 2*t.Alpha) / 2
	a := ute{t: orDefault(t.T, least), e: orDefault(t.E, least), alpha: t.Alpha}
	if a.t < least || a.e < least {
		return a, fmt.Errorf("thresholds T=%d and E=%d must both be at least %d, so that 2(T+1) and 2(E+1) exceed N+2α", a.t, a.e, least)
	}
	// The predicate asks for more than max(T, N+2α−E−1) uncorrupted messages,
	// and a receiver cannot tell which α are corrupted. The second step also
	// waits until a decision is possible.
	a.wait0 = max(a.t, n+2*a.alpha-a.e-1) + 1 + a.alpha
	a.wait1 = max(a.wait0, a.e+1+a.alpha)
	if a.wait1 > n {
		return a, fmt.Errorf("with T=%d, E=%d and α=%d a round would wait for %d messages", a.t, a.e, a.alpha, a.wait1)
	}
	return a, nil
}

// Step 0: vote for a value received more than T times.

func (ute) send0(_ rounds.Context, s uteState, _ rounds.Process) (rounds.Option, bool) {
	return rounds.Some(s.X), true
}

func (a ute) next0(_ rounds.Context, s uteState, in uteMailbox) uteState {
	s.Vote = rounds.Option{}
	if v, count := mostFrequent(in, itself); count > a.t {
		s.Vote = rounds.Some(v)
	}
	return s
}

func (a ute) ready0(_ rounds.Context, _ uteState, in uteMailbox) bool {
	_, count := mostFrequent(in, itself)
	return in.Len() >= a.wait0 || count > a.t
}

// Step 1: keep a value with more than α votes, and decide on more than E.

func (ute) send1(_ rounds.Context, s uteState, _ rounds.Process) (rounds.Option, bool) {
	return s.Vote, true
}

func (a ute) next1(_ rounds.Context, s uteState, in uteMailbox) uteState {
	v, count := mostFrequent(in, itself)
	s.X = rounds.Value{}
	if count > a.alpha {
		s.X = v
	}
	if count > a.e {
		s.Decide = rounds.Some(v)
	}
	s.Vote = rounds.Option{}
	return s
}

func (a ute) ready1(_ rounds.Context, _ uteState, in uteMailbox) bool {
	_, count := mostFrequent(in, itself)
	return in.Len() >= a.wait1 || count > a.e
}

func itself(o rounds.Option) rounds.Option { return o }

func forgeOption(values []rounds.Value, choose func(int) int) rounds.Option {
	if i := choose(len(values) + 1); i < len(values) {
		return rounds.Some(values[i])
	}
	return rounds.Option{}
}
