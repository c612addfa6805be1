package log

// Sizes. The window is part of the protocol; the rest are one replica's choices.
const (
	// MaxCommand is the size of the largest command that the log can carry.
	MaxCommand = 64 << 20
	// BundleBytes is how many bytes of commands to pass to one Propose, unless
	// a single command is larger.
	BundleBytes = 1 << 20

	// window is how far beyond its decided slots a replica takes part.
	window = 64
	// maxDepth is how far a coordinator runs ahead. It leaves half the window
	// to followers that hear of decisions late.
	maxDepth      = window / 2
	maxDepthBytes = 32 << 20
	batchBytes    = 4 << 20

	// Decided slots stay in memory until they are applied, stored and retired.
	// At these limits the window stops moving, which is the backpressure.
	maxBacklog      = 1024
	maxBacklogBytes = 64 << 20

	// A replica's own bundles that are not yet committed.
	maxPending      = 16
	maxPendingBytes = 32 << 20
	// Bundles that wait at the coordinator for a slot.
	maxQueued      = 4096
	maxQueuedBytes = 64 << 20

	// One answer to a peer that is catching up.
	catchUpSlots = maxBacklog / 2
	catchUpBytes = 4 << 20

	// slowLinkBytes is what a slow link carries in a tick.
	slowLinkBytes = 256 << 10

	maxWaitingReads = 64
	// MaxRequests is how many calls of Request may be under way.
	MaxRequests = 16

	// The defaults of SnapshotConfig.
	snapshotBytes    = 64 << 20
	snapshotCommands = 1 << 20
	chunkBytes       = 2 << 20
	// slotOverhead is roughly what a store keeps for a slot beside its batch.
	slotOverhead = 128
	// A lagging peer holds back compaction by up to retainedShare times the
	// larger of a snapshot and the log between two, and by up to maxMarks snapshots.
	retainedShare = 3
	maxMarks      = 64

	// sessionSpread is how far a random part may raise a session's number. It keeps
	// apart two copies of a directory that start at the same reading of the clock.
	sessionSpread = 1 << 20

	// maxAudits is how many slots behind a peer may be and still be compared.
	maxAudits = 4096
)

// Times, in ticks.
const (
	// SuspectTicks is how many ticks of silence make a peer count as failed.
	SuspectTicks = 10

	// idleTicks is the time between heartbeats that have no news.
	idleTicks = 3
	// rankTicks is the head start that a candidate has over the next in rank.
	rankTicks = 3
	// hintTicks is how long candidates wait for a missing hint.
	hintTicks = 6
	// graceTicks is how long a new phase has to make itself known.
	graceTicks = 4

	// A write or an Apply that takes slowTicks puts a candidate last, and one
	// that takes stalledTicks makes a coordinator give way.
	slowTicks    = SuspectTicks / 2
	stalledTicks = 3 * SuspectTicks

	// rosterTicks is how often replicas exchange rosters.
	rosterTicks = 2 * SuspectTicks
	// lingerTicks is how long a removed member stays a peer.
	lingerTicks = SuspectTicks
	// probationTicks is how long a replacement waits before it can be swapped in,
	// so that a short start on the wrong volume displaces nobody. It stays a peer
	// for applicantTicks after it last applied.
	probationTicks = 3 * SuspectTicks
	applicantTicks = 2 * SuspectTicks
	// quietTicks is how long a store that has moved waits before it speaks.
	quietTicks = 2 * SuspectTicks
	// muteTicks is how long a node that has not been heard keeps its ID against a rival.
	muteTicks = SuspectTicks / 2
	// paceTicks is how far behind a newcomer may be when it gets its vote. A replica
	// is current if it has applied what it knew to be decided keptUpTicks ago.
	paceTicks   = 2 * SuspectTicks
	keptUpTicks = 4

	// pinTicks is how long a snapshot is kept for a peer that has fallen silent
	// while fetching it, and orphanTicks how long that peer waits for its source
	// when it could turn to another.
	pinTicks           = 20 * SuspectTicks
	orphanTicks        = 4 * SuspectTicks
	snapshotRetryTicks = 10 * SuspectTicks

	// answerTicks is the least wait for the next part of an answer to KindCatchUp.
	answerTicks = 6

	firstRetry = 3
	lastRetry  = 32
)
