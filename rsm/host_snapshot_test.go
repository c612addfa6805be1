package rsm

import (
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// stuckView is an FSM whose snapshots are not written until a channel is closed.
type stuckView struct {
	journal
	begun *atomic.Int64
	until chan struct{}
}

func (s *stuckView) Snapshot() (io.WriterTo, error) { return s, nil }

func (s *stuckView) WriteTo(io.Writer) (int64, error) {
	s.begun.Add(1)
	<-s.until
	return 0, nil
}

func TestGroupsTakeTurnsAtSnapshotsAndSlowOnesStarveNoOther(t *testing.T) {
	withFleet(t, 1, func(t *testing.T, f *fleet) {
		const groups = snapshotsAtOnce + 3
		var begun atomic.Int64
		var nodes []*Node
		until, results := make(chan struct{}), make(chan error, groups)
		for i := range groups {
			n, err := f.hosts["a"].Open(GroupConfig{Name: fmt.Sprint(i), Founders: f.ids}, &stuckView{begun: &begun, until: until})
			testkit.Must(t, err)
			nodes = append(nodes, n)
		}
		for _, n := range nodes {
			_, err := n.Propose(testkit.Deadline(t), []byte("command"))
			testkit.Must(t, err)
		}
		for _, n := range nodes {
			go func() { results <- n.Snapshot(t.Context()) }()
		}
		if time.Sleep(snapshotTurn / 2); begun.Load() != snapshotsAtOnce {
			t.Errorf("%d snapshots have begun at once", begun.Load())
		}
		if time.Sleep(snapshotTurn); begun.Load() != groups {
			t.Errorf("only %d snapshots have begun after a turn", begun.Load())
		}
		close(until)
		for range groups {
			testkit.Must(t, <-results)
		}
	})
}
