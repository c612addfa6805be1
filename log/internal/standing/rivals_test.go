package standing

import "testing"

func TestOnlyAnAnswerToALaterProbeProvesARival(t *testing.T) {
	var r Rivals
	first := r.Appear(1, 7, 100)
	second := r.Appear(1, 7, 200)
	r.Answered(first, 50)
	if holder, proved := r.RanBeside(7, 100); !proved || holder != 50 {
		t.Errorf("the first rival ran beside %d: %t", holder, proved)
	}
	if _, proved := r.RanBeside(7, 200); proved {
		t.Error("an answer that may be older than the second rival has proved it")
	}
	if r.Appear(1, 7, 200) != 0 || r.Appear(2, 7, 200) <= second {
		t.Error("a known rival is not probed for once a tick")
	}
	r.Forget(7, 200)
	r.Answered(second+1, 200)
	if _, proved := r.RanBeside(7, 200); proved {
		t.Error("the holder's successor has proved itself a rival")
	}
}

func TestRivalsAreBounded(t *testing.T) {
	var r Rivals
	for session := range uint64(100) {
		r.Appear(0, 7, session)
	}
	if len(r.known) != maxRivals {
		t.Errorf("%d are remembered", len(r.known))
	}
}

func TestDoubtIsTimedForEachStartAnew(t *testing.T) {
	var r Rivals
	for _, step := range []struct{ now, session, want uint64 }{{5, 100, 0}, {9, 100, 4}, {10, 200, 0}, {12, 200, 2}} {
		if got := r.Doubted(step.now, step.session); got != step.want {
			t.Errorf("at tick %d, start %d has been doubted for %d ticks, want %d", step.now, step.session, got, step.want)
		}
	}
}

func TestAMuteStartIsReportedOnceAndThenTimedAnew(t *testing.T) {
	var r Rivals
	for _, step := range []struct {
		now, session uint64
		want         bool
	}{{10, 100, false}, {14, 100, false}, {15, 100, true}, {16, 100, false}, {21, 200, false}, {26, 200, true}} {
		if got := r.Mute(step.now, step.session, 5); got != step.want {
			t.Errorf("at tick %d, Mute of start %d is %t", step.now, step.session, got)
		}
	}
}

func TestARefusalIsRememberedForTheGivenTicksEvenFromTickZero(t *testing.T) {
	var r Rivals
	if r.RefusedWithin(0, 10) {
		t.Error("a refusal is remembered before there was one")
	}
	if r.Refused(0); !r.RefusedWithin(10, 10) || r.RefusedWithin(11, 10) {
		t.Error("a refusal at tick 0 is not remembered up to exactly tick 10")
	}
}

func TestAMuteStartWithoutASessionIsTimedLikeAnother(t *testing.T) {
	var r Rivals
	if r.Mute(20, 0, 5) || !r.Mute(25, 0, 5) || r.Mute(26, 0, 5) {
		t.Error("it is not reported once, after five ticks")
	}
}
