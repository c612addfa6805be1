package lane

import "testing"

// run ticks a watch through (from, to], sending its pulses, and counts them.
func run(w *Watch, from, to uint64) (pulses int) {
	for now := from + 1; now <= to; now++ {
		if w.Tick(now) {
			w.Sent(now, 0)
			pulses++
		}
	}
	return pulses
}

func TestALaneIsBrokenWhileNothingArrives(t *testing.T) {
	var w Watch
	w.Sent(0, 0)
	if run(&w, 0, brokenTicks); w.Broken() {
		t.Fatal("it broke early")
	}
	if pulses := run(&w, brokenTicks, 2*brokenTicks); !w.Broken() || pulses == 0 {
		t.Fatalf("broken: %t, with %d pulses to find it mended", w.Broken(), pulses)
	}
	if w.Reported(1); w.Broken() {
		t.Error("an arrival does not mend it")
	}
}

func TestASlowLaneIsNotBroken(t *testing.T) {
	var reporting, large Watch
	for now := uint64(0); now < 1000; now += brokenTicks {
		reporting.Sent(now, 0)
		if run(&reporting, now, now+brokenTicks); reporting.Broken() {
			t.Fatal("it broke while data arrived")
		}
		reporting.Reported(now + 1)
	}
	large.Sent(0, 200)
	if run(&large, 0, 200+brokenTicks); large.Broken() {
		t.Error("it broke while a large message could be under way")
	}
}

func TestAnIdleLaneIsTriedSeldom(t *testing.T) {
	var w Watch
	if pulses := run(&w, 0, idleTicks); pulses != 1 {
		t.Errorf("there were %d pulses", pulses)
	}
}

func TestAFencePassesOnlyOnAnEchoThatWasSentAfterItBegan(t *testing.T) {
	var e Echo
	var early, late Fence
	early.Passed(&e)
	first := e.Due(0)
	late.Passed(&e)
	second := e.Due(0)
	if e.Returned(first); !early.Passed(&e) || late.Passed(&e) {
		t.Fatal("the first echo must pass the early fence, and only that")
	}
	if e.Due(repeatTicks-1) != 0 || e.Due(repeatTicks) != second {
		t.Error("the second echo is not repeated on time")
	}
	if e.Returned(second); !late.Passed(&e) || e.Due(100) != 0 {
		t.Error("the second echo has not ended the wait")
	}
	if late.Passed(&Echo{returned: second, sent: second}) {
		t.Error("another peer's old echo has passed the fence")
	}
}
