package transport

import (
	"testing"
	"testing/synctest"
	"time"
)

// saturate writes as much as a window allows for ten seconds, to a link with an endless buffer.
// It returns the rate of the last second, and the most that waited in the buffer.
func saturate(rate int, roundTrip time.Duration) (delivered, waiting int) {
	var w window
	const steps, perSecond = 10_000, 1000
	delay := int(roundTrip / time.Millisecond)
	offered, passed := 1, make([]int, steps+1)
	w.sent(1) // the probe
	for now := 1; now <= steps; now++ {
		passed[now] = min(offered, passed[now-1]+rate/perSecond)
		waiting = max(waiting, offered-passed[now])
		time.Sleep(time.Millisecond)
		if now >= delay {
			w.receipt(uint64(passed[now-delay+1]))
		}
		for w.room(uint64(offered)) > 0 {
			offered += receiptStep
			w.sent(uint64(offered))
		}
	}
	return passed[steps] - passed[steps-perSecond], waiting
}

func TestAWindowFillsTheLinkAndNotItsBuffers(t *testing.T) {
	for _, link := range []struct {
		rate      int
		roundTrip time.Duration
	}{{1e6, time.Millisecond}, {100e6, time.Millisecond}, {1e6, 100 * time.Millisecond}, {100e6, 100 * time.Millisecond}} {
		synctest.Test(t, func(t *testing.T) {
			delivered, waiting := saturate(link.rate, link.roundTrip)
			inFlight := int(float64(link.rate) * link.roundTrip.Seconds())
			if delivered < link.rate*95/100 || waiting > minWindow+2*receiptStep+inFlight/3 {
				t.Errorf("%+v: %d bytes a second, and up to %d in the buffer", link, delivered, waiting)
			}
		})
	}
}
