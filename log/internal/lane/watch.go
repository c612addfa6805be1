// Package lane tells a slow bulk lane from a broken one, and a late message from
// a lost one. The bulk lane carries all that is not urgent. Heartbeats travel
// beside it, so they say nothing about it.
//
// Invariant: neither answer rests on a guess at the link's speed. A lane counts
// as broken only while its receiver reports no arrival at all ([Watch]), and a
// message counts as lost only when one that was sent after it has come back ([Echo]).
package lane

// Times, in ticks.
const (
	// pulseTicks is how long sent data may go unreported before a pulse follows
	// it, in case it was merely lost. It is longer than heartbeats are apart.
	pulseTicks = 5
	// brokenTicks is how long that may last before the lane counts as broken.
	brokenTicks = 30
	// idleTicks is how often a lane with nothing to carry is tried.
	idleTicks = 100
)

// Watch follows the bulk lane to one neighbour, by the count of arrivals that
// the neighbour puts in its heartbeats.
type Watch struct {
	reported uint64 // that count
	waiting  bool   // something has been sent since it last changed
	since    uint64 // the tick from which the wait counts
	slowTill uint64 // a large message may be under way until this tick
	sentAt   uint64
	broken   bool
}

// Sent notes a message that may take some ticks to cross. That allowance is for
// a receiver that cannot see a message arrive until it is whole.
func (w *Watch) Sent(now, ticks uint64) {
	if !w.waiting {
		w.waiting, w.since = true, now
	}
	if w.sentAt = now; ticks > 0 && !w.broken {
		w.slowTill = max(w.slowTill, now+ticks)
	}
}

// Reported takes the count from a heartbeat.
func (w *Watch) Reported(arrivals uint64) {
	if arrivals != w.reported {
		w.reported, w.waiting, w.broken = arrivals, false, false
	}
}

// Excuse starts the wait anew, for a neighbour that could not have reported.
func (w *Watch) Excuse(now uint64) { w.since = now }

// Tick reports whether to send a pulse: an empty message, only to be counted.
func (w *Watch) Tick(now uint64) (pulse bool) {
	if !w.waiting {
		return now-w.sentAt >= idleTicks
	}
	w.broken = w.broken || now > max(w.since, w.slowTill)+brokenTicks
	waited := now - w.since
	return waited > 0 && waited%pulseTicks == 0
}

// Broken reports whether the lane has stopped carrying.
func (w *Watch) Broken() bool { return w.broken }
