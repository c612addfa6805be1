package typed

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/rsm"
)

// sum adds up its commands.
type sum struct {
	total, index uint64
	restores     int
}

func (s *sum) Apply(index, n uint64) uint64 {
	s.total, s.index = s.total+n, index
	return s.total
}

func (s *sum) Snapshot() (io.WriterTo, error) {
	return strings.NewReader(fmt.Sprint(s.total, s.index)), nil
}

func (s *sum) Restore(r io.Reader) error {
	s.restores++
	_, err := fmt.Fscan(r, &s.total, &s.index)
	return err
}

// These add one optional method each.
type (
	inBatches struct{ of *sum }
	onDisk    struct{ of *sum }
	withHash  struct{ of *sum }
)

func (b inBatches) ApplyBatch(indexes, ns []uint64) (totals []uint64) {
	for i, n := range ns {
		totals = append(totals, b.of.Apply(indexes[i], n))
	}
	return totals
}

func (d onDisk) AppliedIndex() uint64 { return d.of.index }
func (h withHash) StateHash() uint64  { return h.of.total }

type fullSum struct {
	*sum
	inBatches
	onDisk
	withHash
}

func full(s *sum) fullSum { return fullSum{s, inBatches{s}, onDisk{s}, withHash{s}} }

func TestJustTheOptionalMethodsAreKept(t *testing.T) {
	s := &sum{total: 7, index: 3}
	b, d, h := inBatches{s}, onDisk{s}, withHash{s}
	for want, fsm := range map[string]FSM[uint64, uint64]{
		"": s,
		"batch": struct {
			*sum
			inBatches
		}{s, b},
		"index 3": struct {
			*sum
			onDisk
		}{s, d},
		"hash 7": struct {
			*sum
			withHash
		}{s, h},
		"batch index 3": struct {
			*sum
			inBatches
			onDisk
		}{s, b, d},
		"batch hash 7": struct {
			*sum
			inBatches
			withHash
		}{s, b, h},
		"index 3 hash 7": struct {
			*sum
			onDisk
			withHash
		}{s, d, h},
		"batch index 3 hash 7": full(s),
	} {
		wrapped, got := Wrap(fsm, nil), ""
		if _, ok := wrapped.(rsm.BatchFSM); ok {
			got += " batch"
		}
		if d, ok := wrapped.(rsm.DurableFSM); ok {
			got += fmt.Sprint(" index ", d.AppliedIndex())
		}
		if h, ok := wrapped.(rsm.HashedFSM); ok {
			got += fmt.Sprint(" hash ", h.StateHash())
		}
		if strings.TrimSpace(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestABatchPassesOverWhatItCannotDecode(t *testing.T) {
	s, bad := &sum{}, []byte("\xa1x")
	got := Wrap(full(s), nil).(rsm.BatchFSM).ApplyBatch([]uint64{1, 2, 3, 4, 5}, [][]byte{bad, {2}, bad, {3}, bad})
	want := [][]byte{{tagUndecodable}, {tagResult, 2}, {tagUndecodable}, {tagResult, 5}, {tagUndecodable}}
	if !slices.EqualFunc(got, want, bytes.Equal) || s.index != 4 {
		t.Fatal(got, s.index)
	}
}
