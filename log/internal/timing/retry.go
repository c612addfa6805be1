package timing

import "github.com/heardof/heardof/log/internal/lane"

// Retry times the repeats of a small message, further apart each time. The zero
// Retry is due at once.
type Retry struct{ due, wait uint64 }

// Start begins the wait for the first repeat.
func (r *Retry) Start(now uint64) { r.set(now, RetryTicks) }

// Due reports whether a repeat is due, and if so times the next one.
func (r *Retry) Due(now uint64) bool {
	if now < r.due {
		return false
	}
	r.backOff(now, longestRetry)
	return true
}

// Wait returns the present time between repeats, which grows while no answer comes.
func (r *Retry) Wait() uint64 { return r.wait }

func (r *Retry) set(now, wait uint64) { *r = Retry{due: now + wait, wait: wait} }

// backOff doubles the wait up to a limit. It never shortens one that began longer.
func (r *Retry) backOff(now, limit uint64) { r.set(now, max(min(2*r.wait, limit), r.wait, RetryTicks)) }

// BulkRetry is a Retry for bulk data. On a slow or busy link a second copy would
// only queue behind the first and make things worse. So it waits longer where
// data has lately been slow, and then until an echo shows that the data is lost.
type BulkRetry struct {
	retry Retry
	usual uint64 // how many ticks data has lately taken
	began uint64
	fence lane.Fence // begun once the wait is over
}

// Start begins a wait of least ticks, or of three times what data has lately taken if that is more.
func (b *BulkRetry) Start(now, least uint64) {
	b.began, b.fence = now, lane.Fence{}
	b.retry.set(now, max(least, 3*b.usual))
}

// Served notes that data has come.
func (b *BulkRetry) Served(now uint64) { b.usual = min(max(now-b.began, b.usual*3/4), longestRetry) }

// Due reports whether a repeat is due, and if so times the next one. The echo is
// that of the peer which owes the data. If it is nil, time alone decides.
func (b *BulkRetry) Due(now uint64, echo *lane.Echo) bool {
	if now < b.retry.due || !b.fence.Passed(echo) {
		return false
	}
	b.fence = lane.Fence{}
	b.retry.backOff(now, longestBulkRetry)
	return true
}

// Hurry ends the wait, for data that is likely to be lost with a connection. It also forgets
// how long data took over that connection.
func (b *BulkRetry) Hurry(now uint64) { *b = BulkRetry{began: now} }
