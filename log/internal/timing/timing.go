// Package timing has the times that several parts of a replica share, and the
// timers that space out repeats. Time is counted in ticks, which are heartbeat
// intervals.
//
// Invariant: no time here carries safety. A timer that fires too early costs a
// repeated message or an election, and one that fires too late costs a delay.
package timing

// Times, in ticks.
const (
	// SuspectTicks is how many ticks of silence make a peer count as failed.
	SuspectTicks = 10
	// IdleTicks is the time between heartbeats that have no news.
	IdleTicks = 3
	// WatchedIdleTicks is the same for a replica whose runtime reports failed hosts. Such a replica
	// bears silence WatchedFactor times as long.
	WatchedIdleTicks = 10
	WatchedFactor    = 8
	// GraceTicks is how long a new phase has to make itself known, before anybody
	// opens a later one.
	GraceTicks = 4
	// StalledTicks is how long a write or an Apply may take before it counts as stuck.
	StalledTicks = 3 * SuspectTicks
	// ProbationTicks is how long a replacement waits before it can be swapped in,
	// so that a short start on the wrong volume displaces nobody.
	ProbationTicks = 3 * SuspectTicks
	// RetryTicks is the wait before the first repeat of a message.
	RetryTicks = 3

	// The waits between repeats double up to these, for small messages and for bulk data.
	longestRetry     = 32
	longestBulkRetry = 3 * longestRetry
)

// SlowLinkBytes is what a slow link carries in a tick.
const SlowLinkBytes = 256 << 10

// TicksFor returns how long to allow for bytes over a link that is not known yet.
func TicksFor(bytes int) uint64 { return RetryTicks + uint64(bytes/SlowLinkBytes) }
