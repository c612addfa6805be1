package demo

import (
	"context"
	"fmt"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rounds"
)

// shape is the cluster's voters and algorithm, which the user may change from outside.
type shape struct {
	algorithm rounds.Algorithm
	voters    []string
	crashes   int // how many of them it survives
}

// refresh takes the word of the first node that is ready. With none, nothing can have changed.
func (s *shape) refresh(ctx context.Context, cluster *local.Cluster) {
	for _, n := range cluster.Nodes {
		st := n.View(ctx)
		algorithm, err := algorithms.Parse(st.Algorithm)
		if !st.Ready || err != nil {
			continue
		}
		var voters []string
		for _, m := range st.Members {
			if m.Voter {
				voters = append(voters, m.ID)
			}
		}
		if machine, err := algorithm.For(len(voters)); err == nil {
			*s = shape{algorithm, voters, machine.Traits().Crashes}
			return
		}
	}
}

func (s *shape) describe() string {
	switch {
	case s.algorithm == nil:
		return "No node is ready."
	case s.crashes > 0:
		return fmt.Sprintf("The cluster goes on with any %d of its %d nodes down.", s.crashes, len(s.voters))
	case sturdySize(s.algorithm) > 0:
		return fmt.Sprintf("Warning: at this size %s survives no crash; --nodes %d would survive one.", s.algorithm.Name(), sturdySize(s.algorithm))
	default:
		return fmt.Sprintf("Warning: %s survives no crash.", s.algorithm.Name())
	}
}
