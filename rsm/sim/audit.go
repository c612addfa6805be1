package sim

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/heardof/heardof/rsm"
)

// audit stands for one node's FSM, and runs copies beside it that tell the
// possible faults apart. The twin gets the same commands, so it differs only if
// Apply is not deterministic. The heir is restored from a snapshot now and then,
// so with the twin in step it differs only if the snapshot lost something.
type audit struct {
	cfg              *Config
	effect           *effect
	rng              *rand.Rand
	main, twin, heir rsm.FSM
	heirFrom         uint64

	// A view is written out only after some more commands, as on a real node.
	view     io.WriterTo
	viewAt   uint64
	viewWant []byte // what the twin's snapshot held at once
	since    []applied
}

// effect tells whether any command has changed the state.
type effect struct {
	initial [256]int
	seen    bool
}

type applied struct {
	index       uint64
	cmd, result []byte
}

func newAudit(cfg *Config, e *effect, r *rand.Rand) *audit {
	return &audit{cfg: cfg, effect: e, rng: r, main: cfg.NewFSM(), twin: cfg.NewFSM()}
}

// Apply implements the simulator's FSM.
func (a *audit) Apply(index uint64, cmd []byte) ([]byte, error) {
	result, err := a.applyAsANodeDoes(index, bytes.Clone(cmd))
	if err != nil {
		return nil, err
	}
	step := applied{index, cmd, bytes.Clone(result)}
	if got := step.on(a.twin); !bytes.Equal(got, step.result) {
		return nil, fmt.Errorf("the FSM is not deterministic: at index %d, command %.80q gave %.80q and also %.80q", index, cmd, step.result, got)
	}
	if stateHash(a.main) != stateHash(a.twin) {
		return nil, fmt.Errorf("the FSM is not deterministic: after index %d, equal commands have led to different StateHashes", index)
	}
	if a.heir != nil {
		if err := a.follow(step); err != nil {
			return nil, err
		}
	}
	if a.heir != nil && stateHash(a.heir) != stateHash(a.main) {
		return nil, a.mismatch("at index %d its StateHash differs", index)
	}
	if a.view != nil {
		a.since = append(a.since, step)
	}
	switch {
	case a.view == nil && a.rng.IntN(8) == 0:
		return step.result, a.takeView(index)
	case a.view != nil && a.rng.IntN(3) == 0:
		return step.result, a.restoreView()
	}
	return step.result, nil
}

// applyAsANodeDoes prefers ApplyBatch. The twin gets Apply, so the two must agree.
func (a *audit) applyAsANodeDoes(index uint64, cmd []byte) ([]byte, error) {
	b, ok := a.main.(rsm.BatchFSM)
	if !ok {
		return a.main.Apply(index, cmd), nil
	}
	results := b.ApplyBatch([]uint64{index}, [][]byte{cmd})
	if len(results) != 1 {
		return nil, fmt.Errorf("the FSM's ApplyBatch gave %d results for one command", len(results))
	}
	return results[0], nil
}

func stateHash(fsm rsm.FSM) uint64 {
	if h, ok := fsm.(rsm.HashedFSM); ok {
		return h.StateHash()
	}
	return 0
}

func (s applied) on(fsm rsm.FSM) []byte { return fsm.Apply(s.index, bytes.Clone(s.cmd)) }

func (a *audit) follow(s applied) error {
	if got := s.on(a.heir); !bytes.Equal(got, s.result) {
		return a.mismatch("at index %d, command %.80q gave %.80q instead of %.80q", s.index, s.cmd, got, s.result)
	}
	return nil
}

func (a *audit) mismatch(format string, args ...any) error {
	return fmt.Errorf("the FSM's Restore does not match its Snapshot of index %d: %s", a.heirFrom, fmt.Sprintf(format, args...))
}

func (a *audit) takeView(index uint64) error {
	now, err := snapshot(a.main)
	if err != nil {
		return err
	}
	if a.viewWant, err = snapshot(a.twin); err != nil {
		return err
	}
	a.effect.seen = a.effect.seen || histogram(now) != a.effect.initial
	if !a.alike(now, a.viewWant) {
		return fmt.Errorf("the FSM is not deterministic: after the same %d commands, snapshots hold %.80q and %.80q", index, now, a.viewWant)
	}
	a.viewAt, a.since = index, nil
	if a.view, err = a.main.Snapshot(); err != nil {
		return fmt.Errorf("the FSM's Snapshot failed: %w", err)
	}
	return nil
}

// restoreView restores into a new FSM, or into the last heir, which has a state
// of its own that Restore must replace.
func (a *audit) restoreView() error {
	var saved bytes.Buffer
	if _, err := a.view.WriteTo(&saved); err != nil {
		return fmt.Errorf("the FSM's snapshot failed in WriteTo: %w", err)
	}
	if !a.alike(saved.Bytes(), a.viewWant) {
		return fmt.Errorf("the FSM's Snapshot of index %d changed with the %d commands after it; it must be a point-in-time view", a.viewAt, len(a.since))
	}
	if a.heir == nil || a.rng.IntN(2) == 0 {
		a.heir = a.cfg.NewFSM()
	}
	a.view, a.heirFrom = nil, a.viewAt
	if err := a.heir.Restore(&saved); err != nil {
		return a.mismatch("%v", err)
	}
	again, err := snapshot(a.heir)
	if err != nil {
		return err
	}
	if !a.alike(again, a.viewWant) {
		return a.mismatch("it restored %.80q as %.80q", a.viewWant, again)
	}
	for _, s := range a.since {
		if err := a.follow(s); err != nil {
			return err
		}
	}
	return nil
}

func snapshot(fsm rsm.FSM) ([]byte, error) {
	view, err := fsm.Snapshot()
	var saved bytes.Buffer
	if err == nil {
		_, err = view.WriteTo(&saved)
	}
	if err != nil {
		return nil, fmt.Errorf("the FSM's Snapshot failed: %w", err)
	}
	return saved.Bytes(), nil
}

// alike reports whether two snapshots hold the same bytes, in any order.
func (a *audit) alike(x, y []byte) bool { return a.cfg.SnapshotsVary || histogram(x) == histogram(y) }

func histogram(data []byte) (counts [256]int) {
	for _, b := range data {
		counts[b]++
	}
	return counts
}
