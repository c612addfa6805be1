package sim_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/sim"
)

// Each of these is tally with one of the mistakes that people make.

type mapOrder struct{ tally }

func (m *mapOrder) Apply(index uint64, cmd []byte) []byte {
	m.tally.Apply(index, cmd)
	for key := range m.counts {
		return []byte(key)
	}
	return nil
}

type hiddenRandom struct{ tally }

func (h *hiddenRandom) Apply(index uint64, cmd []byte) []byte {
	h.counts["stamp"] = rand.Int()
	return h.tally.Apply(index, cmd)
}

type forgottenField struct {
	tally
	total int
}

func (f *forgottenField) Apply(index uint64, cmd []byte) []byte {
	f.total++
	return fmt.Append(f.tally.Apply(index, cmd), f.total)
}

type mergingRestore struct{ tally }

func (m *mergingRestore) Restore(r io.Reader) error { return json.NewDecoder(r).Decode(&m.counts) }

type liveView struct{ tally }

func (l *liveView) Snapshot() (io.WriterTo, error) { return l, nil }

func (l *liveView) WriteTo(w io.Writer) (int64, error) { return 0, json.NewEncoder(w).Encode(l.counts) }

type scribbler struct{ tally }

func (s *scribbler) Apply(index uint64, cmd []byte) []byte {
	copy(cmd, bytes.ToUpper(cmd))
	return s.tally.Apply(index, cmd)
}

type panicker struct{ tally }

func (*panicker) Apply(uint64, []byte) []byte { panic("a bug") }

type lazyBatch struct{ tally }

func (*lazyBatch) ApplyBatch(_ []uint64, cmds [][]byte) [][]byte { return make([][]byte, len(cmds)) }

type randomHash struct{ tally }

func (*randomHash) StateHash() uint64 { return rand.Uint64() }

type deaf struct{ tally }

func (*deaf) Apply(uint64, []byte) []byte { return nil }

func fresh() tally { return tally{counts: map[string]int{}} }

func command(r *rand.Rand) []byte { return fmt.Append(nil, "key", r.IntN(50)) }

func TestAnFSMMayChangeItsCommands(t *testing.T) {
	if err := sim.Run(sim.Config{NewFSM: func() rsm.FSM { return &scribbler{fresh()} }, Command: command, Runs: 2}); err != nil {
		t.Error(err)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for _, test := range []struct {
		want string
		make func() rsm.FSM
	}{
		{"not deterministic", func() rsm.FSM { return &mapOrder{fresh()} }},
		{"not deterministic", func() rsm.FSM { return &hiddenRandom{fresh()} }},
		{"Restore does not match its Snapshot", func() rsm.FSM { return &forgottenField{tally: fresh()} }},
		{"Restore does not match its Snapshot", func() rsm.FSM { return &mergingRestore{fresh()} }},
		{"point-in-time view", func() rsm.FSM { return &liveView{fresh()} }},
		{"not deterministic", func() rsm.FSM { return &lazyBatch{fresh()} }},
		{"different StateHashes", func() rsm.FSM { return &randomHash{fresh()} }},
		{"a bug", func() rsm.FSM { return &panicker{fresh()} }},
	} {
		err := sim.Run(sim.Config{NewFSM: test.make, Command: command})
		if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), "set Seed: ") {
			t.Errorf("%T: got %v, want %q and a seed", test.make(), err, test.want)
		}
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	newFSM := func() rsm.FSM { t := fresh(); return &t }
	for want, cfg := range map[string]sim.Config{
		"needs NewFSM":               {Command: command},
		"not safe on a real network": {NewFSM: newFSM, Command: command, Algorithm: algorithms.RotatingCoordinator()},
		"nothing was tested":         {NewFSM: func() rsm.FSM { return &deaf{fresh()} }, Command: command, Runs: 2},
		"N must be":                  {NewFSM: newFSM, Command: command, Nodes: -1},
	} {
		if err := sim.Run(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
