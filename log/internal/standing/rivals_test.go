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
