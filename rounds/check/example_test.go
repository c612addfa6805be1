package check_test

import (
	"fmt"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
)

type state struct {
	X       rounds.Value
	Decided rounds.Option
}

type (
	spec    = rounds.Spec[state, rounds.Value]
	mailbox = rounds.Mailbox[rounds.Value]
)

// voting takes the commonest value on hearing a quorum, and decides a value
// that a quorum sent.
func voting(n, quorum int) spec {
	uniform := rounds.GoodRound{Uniform: n, Later: true, Hears: func(_ rounds.Context, ho, _ rounds.Set) bool {
		return ho.Len() >= quorum
	}}
	return spec{
		Traits:    rounds.Traits{Lag: rounds.Skip, Crashes: n - quorum, Symmetric: true, Periodic: true},
		Predicate: rounds.Predicate{Global: []rounds.GoodRound{uniform, uniform}},
		Init:      func(v rounds.Value) state { return state{X: v} },
		Decision:  func(s state) rounds.Option { return s.Decided },
		Rounds: []rounds.Round[state, rounds.Value]{{
			Send:  func(_ rounds.Context, s state, _ rounds.Process) (rounds.Value, bool) { return s.X, true },
			Ready: func(_ rounds.Context, _ state, in mailbox) bool { return in.Len() >= quorum },
			Update: func(_ rounds.Context, s state, in mailbox) state {
				if in.Len() < quorum {
					return s
				}
				most := 0
				for _, v := range in.All() {
					if k := in.Count(v); k > most || (k == most && v.Compare(s.X) < 0) {
						s.X, most = v, k
					}
				}
				if most >= quorum {
					s.Decided = rounds.Some(s.X)
				}
				return s
			},
		}},
	}
}

func ExampleRun() {
	twoThirds := rounds.Define("voting", func(n int) (spec, error) { return voting(n, 2*n/3+1), nil })
	report, err := check.Run(twoThirds, 4, check.Options{})
	if err != nil {
		fmt.Println(err)
	}
	fmt.Print(report)
	// Output:
	// voting at N=4
	//
	// Under its predicate
	//   searched  every run of any length over 3 values: a fixed point of 164 states up to symmetry
	//   held      agreement, irrevocability, integrity, termination
	//
	// On a network, with rounds that end when Ready; skipped rounds
	//   searched  every run of any length over 3 values: a fixed point of 116 states up to symmetry
	//   held      agreement, irrevocability, integrity, skippability
}

func ExampleCounterexample() {
	majority := rounds.Define("voting", func(n int) (spec, error) { return voting(n, n/2+1), nil })
	_, err := check.Run(majority, 3, check.Options{})
	fmt.Println(err)
	// Output:
	// voting at N=3 breaks agreement: p1 decided v0 and p2 decided v1
	// Under its predicate
	//
	// round  process  sends  hears   state after
	// start  p0                      X:v0 Decided:?   proposes v0
	//        p1                      X:v1 Decided:?   proposes v1
	//        p2                      X:v1 Decided:?   proposes v1
	//
	// 0      p0       v0     nobody  X:v0 Decided:?
	//        p1       v1     p0 p2   X:v0 Decided:?
	//        p2       v1     p1 p2   X:v1 Decided:v1  decides v1
	//
	// 1      p0       v0     nobody  X:v0 Decided:?
	//        p1       v0     p0 p1   X:v0 Decided:v0  decides v0
	//        p2       v1     nobody  X:v1 Decided:v1
}
