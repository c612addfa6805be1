package timing_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/lane"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/timing"
)

// waits returns the ticks before each of the next n repeats, counting from a tick.
func waits(now uint64, n int, due func(now uint64) bool) (waits []uint64) {
	for last := now; len(waits) < n && now < 1000; now++ {
		if due(now) {
			waits, last = append(waits, now-last), now
		}
	}
	return waits
}

func TestRepeatsNeverStopAndTheirWaitsDoubleUpToALimit(t *testing.T) {
	var r timing.Retry
	pt.Equal(t, "the waits of the zero Retry", waits(0, 3, r.Due), []uint64{0, 3, 6})
	r.Start(50)
	pt.Equal(t, "the waits after Start", waits(50, 6, r.Due), []uint64{3, 6, 12, 24, 32, 32})
}

func TestBulkDataIsAllowedThriceWhatItLatelyTook(t *testing.T) {
	var b timing.BulkRetry
	due := func(now uint64) bool { return b.Due(now, nil) }
	b.Start(0, timing.TicksFor(2*timing.SlowLinkBytes))
	pt.Equal(t, "the waits on an unknown link", waits(0, 2, due), []uint64{5, 10})
	b.Served(20)
	b.Start(20, 5)
	pt.Equal(t, "the waits on a slow link", waits(20, 3, due), []uint64{60, 96, 96})
	b.Hurry(300)
	pt.True(t, "Hurry ends the wait", due(300))
}

func TestBulkDataIsRepeatedOnlyAfterALaterEchoHasReturned(t *testing.T) {
	var b timing.BulkRetry
	var echo lane.Echo
	b.Start(0, 3)
	pt.True(t, "time alone is not enough", !b.Due(3, &echo) && !b.Due(100, &echo))
	echo.Returned(echo.Due(100))
	pt.True(t, "the echo has shown the loss", b.Due(101, &echo))
	pt.True(t, "the next repeat needs another echo", !b.Due(200, &echo))
}
