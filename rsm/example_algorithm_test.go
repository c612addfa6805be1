package rsm_test

import (
	"context"
	"fmt"
	"os"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
	"github.com/heardof/heardof/rsm"
)

type pollState struct {
	X       rounds.Value
	Decided rounds.Option
}

// poll is an algorithm of one round. Whoever hears a quorum takes the most
// popular value, and decides it if the whole quorum has it.
func poll(name string, quorumOf func(n int) int) rounds.Algorithm {
	type mailbox = rounds.Mailbox[rounds.Value]
	return rounds.Define(name, func(n int) (rounds.Spec[pollState, rounds.Value], error) {
		quorum := quorumOf(n)
		return rounds.Spec[pollState, rounds.Value]{
			Traits:   rounds.Traits{Lag: rounds.Skip, Crashes: n - quorum, Symmetric: true, Periodic: true},
			Init:     func(v rounds.Value) pollState { return pollState{X: v} },
			Decision: func(s pollState) rounds.Option { return s.Decided },
			Rounds: []rounds.Round[pollState, rounds.Value]{{
				Send:  func(_ rounds.Context, s pollState, _ rounds.Process) (rounds.Value, bool) { return s.X, true },
				Ready: func(_ rounds.Context, _ pollState, in mailbox) bool { return in.Len() >= quorum },
				Update: func(_ rounds.Context, s pollState, in mailbox) pollState {
					if in.Len() < quorum {
						return s
					}
					for _, v := range in.All() {
						if lead := in.Count(v) - in.Count(s.X); lead > 0 || (lead == 0 && v.Compare(s.X) < 0) {
							s.X = v
						}
					}
					if in.Count(s.X) >= quorum {
						s.Decided = rounds.Some(s.X)
					}
					return s
				},
			}},
		}, nil
	})
}

// Define an algorithm, let the checker find which quorum is safe, and run a
// cluster on that one.
func Example_ownAlgorithm() {
	_, err := check.Run(poll("majoritypoll", func(n int) int { return n/2 + 1 }), 5, check.Options{})
	fmt.Println("a majority breaks", err.(*check.Counterexample).Property) //nolint:errorlint // Run returns it unwrapped

	threeQuarters := poll("threequarters", func(n int) int { return 3*n/4 + 1 })
	_, err = check.Run(threeQuarters, 5, check.Options{})
	fmt.Println("three quarters:", err)

	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	peers := map[string]string{}
	for i := range 5 {
		peers[fmt.Sprint(i)] = fmt.Sprint("127.0.0.1:", 17311+i)
	}
	var node *rsm.Node
	for id := range peers {
		node, err = rsm.Open(rsm.Config{ID: id, Dir: dir + "/" + id, Peers: peers, Algorithm: threeQuarters}, &counter{})
		if err != nil {
			panic(err)
		}
		defer node.Close()
	}
	total, err := node.Propose(context.Background(), []byte("hello"))
	fmt.Println(node.Status().Algorithm, string(total), err)
	// Output:
	// a majority breaks agreement
	// three quarters: <nil>
	// threequarters 5 <nil>
}
