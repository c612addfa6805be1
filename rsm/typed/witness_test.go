package typed

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
)

func TestOnlyAWitnessOpensWithoutAnFSM(t *testing.T) {
	t.Parallel()
	_, err := Open[uint64, uint64](alone(t), nil, nil)
	fails(t, err, "the FSM is nil, and the node is no Witness")

	ctx, cfgs := testkit.Deadline(t), nodes.Founders(t, "a", "w")
	cfgs[1].Witness = true
	full, witness := open(t, cfgs[0], &sum{}, nil), open[uint64, uint64](t, cfgs[1], nil, nil)
	add(t, full, 2, 2) // which needs the witness's vote
	_, proposed := witness.Propose(ctx, 1)
	_, once := witness.ProposeOnce(ctx, "key", 1)
	for _, err := range []error{proposed, once} {
		if fails(t, err, "witness", rsm.ErrNotApplied); !errors.Is(err, rsm.ErrWitness) {
			t.Errorf("got %v, want ErrWitness", err)
		}
	}
}
