package standing

import "testing"

func TestAChangeFollowsItsOwnBarrierAndIsWithdrawnWhenNoLongerEarned(t *testing.T) {
	var a Admission
	var bundle uint64
	for i, s := range []struct {
		commit bool // the pending bundle, first
		earned uint64
		want   Step
	}{
		{false, 0, Wait},
		{false, 7, Barrier},
		{false, 7, Wait},
		{true, 8, Barrier}, // that barrier was for another
		{true, 0, Wait},
		{false, 8, Barrier}, // and that one has grown old
		{true, 8, Change},
		{false, 8, Wait},
		{false, 0, Withdraw},
		{false, 8, Wait},
		{true, 8, Barrier},
		{true, 8, Change},
		{true, 8, Barrier}, // the change lost to another
	} {
		if s.commit {
			a.Committed(bundle)
		}
		got := a.Next(s.earned)
		if got != s.want {
			t.Fatalf("step %d is %d, want %d", i, got, s.want)
		}
		if got == Barrier || got == Change {
			bundle++
			a.Proposed(bundle)
		}
	}
}

func TestANewcomerKeepsUpWhileItsLagIsWithinTheLimit(t *testing.T) {
	for lag, want := range map[uint64]bool{0: true, 9: true, 11: false} {
		var p Pace
		got := false
		for now := uint64(100); now < 200; now++ {
			got = p.KeepsUp(now, 5*(now-lag), 5*now, 10)
			if got && !want {
				t.Fatalf("it keeps up, %d ticks behind", lag)
			}
		}
		if got != want || p.KeepsUp(300, 0, 1500, 10) {
			t.Errorf("%d ticks behind, it keeps up: %t; or it still does once it has stopped", lag, got)
		}
	}
}
