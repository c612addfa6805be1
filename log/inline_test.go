package log_test

import (
	"io"
	"testing"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
)

type inert struct{}

func (inert) Apply(uint64, []byte) []byte    { return nil }
func (inert) Snapshot() (io.WriterTo, error) { return nil, io.EOF }
func (inert) Restore(io.Reader) error        { return io.EOF }

// Package execute cannot import the ledger, so this shows whether inline.go works.
func TestApplyingASlotAllocatesOnlyTheCopyOfItsCommands(t *testing.T) {
	skipIfInstrumented(t)
	var l ledger.Ledger
	l.Found(members.Founding{Founders: []log.Member{{ID: "a", Incarnation: 1}}})
	batch := ledger.Pack(ledger.ID{Origin: 1, Session: 1, Sequence: 1}, []log.Command{{Data: []byte("command")}})
	m, bundles := execute.New(inert{}), l.Enter(1, batch, func(ledger.ID) uint64 { return 0 }).Bundles
	got := testing.AllocsPerRun(10, func() {
		if err := m.Apply(bundles, nil); err != nil || m.Index() != 1 {
			t.Fatalf("at index %d: %v", m.Index(), err)
		}
	})
	if got > 1 {
		t.Errorf("it takes %v allocations", got)
	}
}
