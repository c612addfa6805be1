package rsm

import (
	"testing"
	"testing/synctest"
	"time"
)

// paced has syncs of 10. The unit is an hour, so that nothing is overdue unless the test says so.
func paced(commit, apply time.Duration) *pacer {
	p := &pacer{sentAt: time.Now()}
	p.synced(10 * time.Hour)
	p.committed(commit * time.Hour)
	p.applied(apply * time.Hour)
	return p
}

func TestAsManyBundlesFlyAsSyncsFitIntoACommit(t *testing.T) {
	for commit, want := range map[time.Duration]int{5: 1, 12: 1, 25: 2, 400: 40} {
		if p := paced(commit, 1); p.holds(want-1, false) || !p.holds(want, false) {
			t.Errorf("with syncs of 10 and commits of %d, the depth is not %d", commit, want)
		}
	}
}

func TestCallersAreWaitedForUnlessTheFSMIsSlow(t *testing.T) {
	if !paced(12, 1).holds(0, true) || paced(12, 20).holds(0, true) {
		t.Error("a quick FSM's callers are not waited for, or a slow one's are")
	}
}

func TestAnOverdueBundleHoldsUpNoOther(t *testing.T) {
	p := paced(12, 1)
	if p.sentAt = p.sentAt.Add(-overdue * 13 * time.Hour); p.holds(1, true) {
		t.Error("it is still waited for")
	}
}

func TestTheDepthFollowsALinkThatGetsLonger(t *testing.T) {
	p := paced(12, 1)
	for range 100 {
		p.committed(400 * time.Hour)
	}
	if p.holds(39, false) {
		t.Errorf("the quickest commit is still taken for %v", p.quickest)
	}
}

func TestTheClockGivesHeldTicksButNotThoseOfAPause(t *testing.T) {
	var c clock
	c.start(time.Hour, func() {})
	defer c.timer.Stop()
	for _, test := range []struct{ stride, passed, want int }{{1, 0, 0}, {3, 2, 2}, {3, 50, 3}, {1, 50, 1}} {
		c.wind(test.stride)
		c.last = c.last.Add(-time.Duration(test.passed) * time.Hour)
		got := 0
		for c.held() {
			got++
		}
		if c.due() {
			got++
		}
		if got != test.want || c.held() || c.due() {
			t.Errorf("%+v: it gave %d, or has more", test, got)
		}
	}
}

func TestALateTickHoldsTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for late, want := range map[time.Duration]time.Duration{0: 4, 1: 3, 2: 10, 3600: 164} {
			var c clock
			rang := make(chan struct{}, 1)
			c.start(4*time.Second, func() { signal(rang) })
			<-rang
			time.Sleep(late * time.Second)
			lateness, began := c.lateness(), time.Now()
			c.due()
			c.ease(lateness)
			c.wind(1)
			if <-rang; time.Since(began) != want*time.Second {
				t.Errorf("%d s late: the next tick came after %v", late, time.Since(began))
			}
		}
	})
}
