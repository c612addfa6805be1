package effect_test

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/ledger"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

func TestTakeHandsOutWorkOnceAndLeavesItAloneUntilTheNextTake(t *testing.T) {
	var q effect.Queue
	for _, to := range []string{"b", "c", "d"} { // by the third, the first one's list is in use again
		q.Messages, q.Changed = append(q.Messages, effect.Envelope{To: to}), true
		out := q.Take()
		q.Commits = append(q.Commits, ledger.Commit{})
		q.Messages = append(q.Messages, effect.Envelope{To: "later"})
		pt.Equal(t, "the messages", out.Messages, []effect.Envelope{{To: to}})
		pt.True(t, "only the first Output has the change", out.Changed && !q.Take().Changed)
	}
}

func TestAfterAFailureOnlyTheFirstErrorLeaves(t *testing.T) {
	var q effect.Queue
	first := errors.New("first")
	for _, err := range []error{first, errors.New("second")} {
		q.Messages, q.Commits, q.Write = []effect.Envelope{{To: "b"}}, []ledger.Commit{{Slot: 1}}, &wire.Write{}
		q.Fail(err)
		pt.Equal(t, "the output", *q.Take(), effect.Output{Err: first})
	}
}
