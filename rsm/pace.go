package rsm

import (
	"sync/atomic"
	"time"
)

// pacer decides when waiting commands become a bundle. It only ever holds them
// for an event that is on its way, and never sets a timer.
//
// Where a commit is mostly a sync, a second bundle in flight would queue behind
// the first at every disk, and both would be small. Where it is mostly distance,
// the disks are idle meanwhile. So a node keeps as many in flight as syncs fit
// into its quickest commit.
type pacer struct {
	sync     time.Duration // of late
	quickest time.Duration // commit, of late
	apply    atomic.Int64  // nanoseconds for a job that callers here wait for, of late
	sentAt   time.Time
}

// blend moves an average toward a sample. A stall counts as no more than twice the usual.
func blend(average, sample time.Duration) time.Duration {
	if average == 0 {
		return sample
	}
	return average + (min(sample, 2*average)-average)/8
}

func (p *pacer) synced(took time.Duration) { p.sync = blend(p.sync, took) }

func (p *pacer) committed(took time.Duration) {
	if p.quickest == 0 {
		p.quickest = took
	}
	p.quickest = min(took, p.quickest+p.quickest/16)
}

func (p *pacer) applied(took time.Duration) {
	p.apply.Store(int64(blend(time.Duration(p.apply.Load()), took)))
}

// gathers reports whether to wait for callers that are being answered, who are
// likely to be back at once. A slow FSM is not waited for, since it could be
// working while the next bundle commits.
func (p *pacer) gathers() bool { return time.Duration(p.apply.Load()) < p.sync }

// holds reports whether commands do better to wait, given how many bundles are
// in flight and whether callers are just being answered.
func (p *pacer) holds(inFlight int, answering bool) bool {
	if gathering := answering && p.gathers(); !gathering && inFlight < max(1, int(p.quickest/max(p.sync, 1))) {
		return false
	}
	// What is overdue may be lost or stuck, and must not hold up the rest.
	return time.Since(p.sentAt) < overdue*max(p.quickest, p.sync)
}

const overdue = 16

// worthASync is how many bytes of commands are never held. Their hashing and copying take longer
// than a sync, and can go on while the disk is busy with the bundle before.
const worthASync = 384 << 10
