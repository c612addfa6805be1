package gate_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/gate"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

func TestAGatePassesOnlyWhenItsOwnWriteIsDurable(t *testing.T) {
	d := gate.New(0)
	_, first := d.Urgently()
	pt.True(t, "only the zero gate has passed", d.Passed(0) && !d.Passed(first))
	d.Take()
	_, second := d.Urgently()
	pt.True(t, "a write in flight has not passed", d.Busy() && !d.Passed(first))
	pt.True(t, "the second waits for the first", d.Take() == nil)

	d.Written()
	pt.True(t, "only the first has passed", d.JustPassed(first) && !d.Passed(second))
	d.Take()
	d.Written()
	pt.True(t, "both have passed", d.Passed(first) && !d.JustPassed(first) && d.JustPassed(second) && d.Idle())
}

func TestALazyChangeGoesWithAnUrgentOneOrWithinTwoTicks(t *testing.T) {
	for cause, issue := range map[string]func(*gate.Disk){
		"an urgent change": func(d *gate.Disk) { d.Urgently() }, "Hasten": (*gate.Disk).Hasten, "the second tick": (*gate.Disk).Tick,
	} {
		d := gate.New(0)
		d.Lazily().Retired = 7
		d.Tick()
		pt.True(t, "it waits", d.Take() == nil && !d.Idle())
		issue(d)
		w := d.Take()
		pt.True(t, cause+" issues it", w != nil && w.Retired == 7)
	}
}

func TestDecisionsAndVotesAreReportedOnlyOnceTheyAreDurable(t *testing.T) {
	d := gate.New(20)
	d.Recovered(4)
	w, _ := d.Urgently()
	w.Decisions = append(w.Decisions, wire.Decision{Slot: 5})
	d.NoteVote()
	pt.Equal(t, "the write's number", d.Take().Number, 21)
	d.Tick()
	pt.True(t, "slot 5 is not stable yet", d.Stable() == 4 && d.BusyTicks() == 1)
	pt.Equal(t, "the life", d.Life(1, 2), wire.Life{Session: 1, Nonce: 2, Began: 20, Writes: 20})
	d.Written()
	pt.True(t, "slot 5 is stable", d.Stable() == 5 && d.BusyTicks() == 0)

	w, _ = d.Urgently()
	w.Snapshot = &wire.Snapshot{Slot: 9}
	d.Take()
	d.Written()
	pt.Equal(t, "the stable slot after a snapshot", d.Stable(), 9)
	pt.Equal(t, "the life", d.Life(1, 2), wire.Life{Session: 1, Nonce: 2, Began: 20, Writes: 22, Voted: 21})
}
