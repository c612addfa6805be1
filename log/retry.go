package log

import "github.com/heardof/heardof/log/internal/lane"

// retry times the repeats of a small message, further apart each time.
type retry struct{ due, wait uint64 }

func (t *retry) start(now uint64) { *t = retry{due: now + firstRetry, wait: firstRetry} }

// expired reports whether a repeat is due, and if so times the next one.
func (t *retry) expired(now uint64) bool {
	if now < t.due {
		return false
	}
	t.wait = min(max(2*t.wait, firstRetry), lastRetry)
	t.due = now + t.wait
	return true
}

// patience times the repeats of bulk data. On a slow or busy link a copy would
// only queue behind the original, so it goes by how long data has lately taken.
type patience struct {
	usual     uint64 // ticks
	began     uint64
	due, wait uint64
	fence     lane.Fence // begun once the wait is over
}

// begin starts a wait of at least so many ticks.
func (p *patience) begin(now, least uint64) {
	p.began, p.wait, p.fence = now, max(least, 3*p.usual), lane.Fence{}
	p.due = now + p.wait
}

// served notes that data has come.
func (p *patience) served(now uint64) { p.usual = min(max(now-p.began, p.usual*3/4), lastRetry) }

// expired reports whether a repeat is due, and if so times the next one.
func (p *patience) expired(now uint64) bool {
	if now < p.due {
		return false
	}
	p.wait = max(min(2*p.wait, 3*lastRetry), p.wait, firstRetry)
	p.due, p.fence = now+p.wait, lane.Fence{}
	return true
}

// hurry ends the wait, as the data is likely to be lost.
func (p *patience) hurry(now uint64) { *p = patience{began: now} }

// ticksFor returns how long to allow for bytes over a link that is not known yet.
func ticksFor(bytes int) uint64 { return firstRetry + uint64(bytes/slowLinkBytes) }
