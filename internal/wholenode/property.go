package wholenode

import (
	"fmt"
	"runtime"
	"slices"
	"time"
)

// Property names something that every run must keep.
type Property string

// The history of commands and reads.
const (
	// Agreement means that all nodes apply the same command at each position, and each command once.
	Agreement Property = "agreement"
	// Linearizable means that a call takes effect after every call that ended before it began.
	Linearizable Property = "linearizable"
	// Fresh means that ReadWithin sees all that is older than its bound, and ReadAfter all up to its index.
	Fresh Property = "fresh"
	// Ordered means that a node's submissions are applied in the order of its calls.
	Ordered Property = "ordered"
	// Fenced means that no term is given twice, and that no command is applied once a later term has been given out.
	Fenced Property = "fenced"
	// NotApplied means that every failed proposal says what became of it, and truly.
	NotApplied Property = "not-applied"
)

// What a node says of itself.
const (
	// ReadyCurrent means that a node turns ready with all that was acknowledged before it started.
	ReadyCurrent Property = "ready-current"
	// ReadyMember means that a node turns ready in the role that it is meant to have.
	ReadyMember Property = "ready-member"
	// ReadyQuorum means that no node stays ready without a quorum.
	ReadyQuorum Property = "ready-quorum"
	// ReadyNext means that the next node may be wiped as soon as the last is ready.
	ReadyNext Property = "ready-next"
	// Spare means that the cluster survives as many failures as Status.Spare says.
	Spare Property = "spare"
	// SaysWhy means that a node reports a problem if its ID is taken, or if no quorum is there to readmit it.
	SaysWhy Property = "says-why"
)

// Who holds which place.
const (
	// Intact means that an intact directory opens, never stops, is never set aside and keeps its place.
	Intact Property = "intact"
	// ComesBack means that an empty, old or displaced directory does not stop, but waits to be readmitted.
	ComesBack Property = "comes-back"
	// NoTakeover means that a second node under a live ID never gets the place.
	NoTakeover Property = "no-takeover"
	// Removal means that a dead member is removed in time, and only as the rules allow.
	Removal Property = "removal"
	// OneCluster means that no second cluster is founded, or goes on once the first has reached it.
	OneCluster Property = "one-cluster"
	// RightCluster means that a node which is set up for another cluster stays out of this one.
	RightCluster Property = "right-cluster"
)

// Progress.
const (
	// Serves means that every member which is connected to a quorum of intact directories serves.
	Serves Property = "serves"
	// Settles means that without faults all members become ready and see each other.
	Settles Property = "settles"
	// Moves means that a move to a new address is quick, and so is the next failover.
	Moves Property = "moves"
)

// Hosts. The properties above hold for each of their groups.
const (
	// Apart means that no command shows up in another group, or in a later one of the same name.
	Apart Property = "apart"
	// Contained means that a group whose FSM panics or hangs stops no other.
	Contained Property = "contained"
	// Deleted means that a deleted group never serves again, and that it leaves every host.
	Deleted Property = "deleted"
	// Leaves means that a host which a group has removed gives up its data, and that Drain moves all that can move.
	Leaves Property = "leaves"
	// Wanted means that a host is told of each group that it lacks, and of no other.
	Wanted Property = "wanted"
	// Wakes means that a sleeping group gets over a fault without a client's call.
	Wakes Property = "wakes"
	// Sleeps means that without faults and calls every group falls asleep, with a true Status.
	Sleeps Property = "sleeps"
	// Spread means that in the end no coordinator could go to a host that has two fewer.
	Spread Property = "spread"
)

// Violation is a property that a run did not keep.
type Violation struct {
	Property Property
	// Step is the operator's step during which it showed.
	Step   string
	At     time.Duration
	Detail string
}

// String implements [fmt.Stringer].
func (v Violation) String() string {
	return fmt.Sprintf("%s, in step %s at %v: %s", v.Property, v.Step, v.At, v.Detail)
}

// violate records a violation. The run goes on, as it may show others.
func (w *world) violate(p Property, format string, args ...any) {
	detail := fmt.Sprintf(format, args...)
	if w.name != "" {
		detail = w.label() + ": " + detail
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ctx.Err() != nil || slices.ContainsFunc(w.result.Violations, func(v Violation) bool { return v.Property == p }) {
		return
	}
	w.trace.act("VIOLATION of %s: %s", p, detail)
	w.result.Trace = w.trace.summary()
	w.result.Violations = append(w.result.Violations, Violation{p, w.step, time.Since(w.trace.began), detail})
}

// ruin records a violation after which the operator's model is wrong, and ends the run.
func (w *world) ruin(p Property, format string, args ...any) {
	w.violate(p, format, args...)
	w.cancel()
}

// giveUp is ruin for the operator's goroutine. It adds every node's status, and does not return.
func (w *world) giveUp(p Property, format string, args ...any) {
	w.describeAll()
	w.ruin(p, format, args...)
	runtime.Goexit()
}

func (w *world) describeAll() {
	for _, p := range w.running() {
		w.trace.act("  %s", p.describe())
	}
}
