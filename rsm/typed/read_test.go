package typed

import (
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestCheapReadsSeeTheTypedState(t *testing.T) {
	t.Parallel()
	ctx, fsm := testkit.Deadline(t), &sum{}
	node := open(t, alone(t), fsm, nil)
	add(t, node, 5, 5)
	var within, after uint64
	testkit.Must(t, node.ReadWithin(ctx, time.Minute, func() { within = fsm.total }))
	testkit.Must(t, node.ReadAfter(ctx, 1, func() { after = fsm.total }))
	if within != 5 || after != 5 {
		t.Errorf("saw %d and %d, want 5", within, after)
	}
}
