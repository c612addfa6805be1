package rounds_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/rounds"
)

func threeNoteTakers(t *testing.T, change func(*notebookSpec)) *rounds.LockStep {
	t.Helper()
	run, err := rounds.NewLockStep(noteTaker(change), rounds.Value{1}, rounds.Value{2}, rounds.Value{3})
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func TestLockStepDeliversWhatEachHearingSays(t *testing.T) {
	m := noteTakerFor(t, 3, nil)
	forged := m.Send(m.Context(0, 0), m.Init(rounds.Value{9}), 1)
	run := threeNoteTakers(t, nil)
	err := run.Step(
		rounds.Hearing{HO: 0b111, Coordinator: 2},
		rounds.Hearing{HO: 0b001, Corrupted: map[rounds.Process]rounds.Message{0: forged, 2: forged}},
		rounds.Hearing{Coordinator: 1},
	)
	if err != nil || run.Round() != 1 {
		t.Fatalf("at round %d: %v", run.Round(), err)
	}
	for p, want := range []string{
		"{Proposal:v1 Heard:1=v2;2=v3; Coordinator:2}",
		"{Proposal:v2 Heard:0=v9; Coordinator:0}",
		"{Proposal:v3 Heard: Coordinator:1}",
	} {
		if got := run.State(rounds.Process(p)).String(); got != want {
			t.Errorf("process %d is in %s, want %s", p, got, want)
		}
	}
	if run.Decision(0) != rounds.Some(rounds.Value{1}) || run.Decision(2).Valid {
		t.Errorf("decisions are %v and %v, want v1 and none", run.Decision(0), run.Decision(2))
	}
}

func TestLockStepRotatesARotatingCoordinator(t *testing.T) {
	run := threeNoteTakers(t, func(s *notebookSpec) { s.Traits = rounds.Traits{Coordinated: true, Rotating: true, Lag: rounds.Skip} })
	for _, want := range []string{"0", "1", "2", "0"} {
		if err := run.Step(rounds.Hearing{Coordinator: 2}, rounds.Hearing{}, rounds.Hearing{}); err != nil {
			t.Fatal(err)
		}
		if got := run.State(0).String(); !strings.Contains(got, "Coordinator:"+want) {
			t.Errorf("want coordinator %s in %s", want, got)
		}
	}
}

func TestLockStepRefusesBadHearings(t *testing.T) {
	_, err := rounds.NewLockStep(noteTaker(nil))
	wantErrorWith(t, err, "N must be from 1")

	run, fine := threeNoteTakers(t, nil), rounds.Hearing{HO: 0b111}
	before := run.State(0)
	wantErrorWith(t, run.Step(fine, fine), "needs 3 hearings, not 2")
	for _, bad := range []rounds.Hearing{{HO: 0b1000}, {Coordinator: 3}, {Coordinator: -1}} {
		wantErrorWith(t, run.Step(fine, fine, bad), "the hearing of process 2 names a process outside")
	}
	if run.Round() != 0 || run.State(0) != before {
		t.Errorf("a refused step led to round %d and state %v", run.Round(), run.State(0))
	}
}
