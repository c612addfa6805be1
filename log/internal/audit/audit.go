// Package audit finds a state machine that has diverged from the others.
//
// Each replica keeps a running sum of hashes over what its state machine has done.
// Heartbeats carry the latest sum, and the receiver compares it with its own at the
// same index. Only the difference between two sums has to stay the same, so they
// need not have begun at the same command.
//
// Invariant: a replica is told to stop only for commands on which it differs from
// a majority of the full voters. It holds because a difference counts only once the
// peer's heartbeat says that a majority confirms the peer's sum over those same
// commands. Otherwise one faulty replica could stop all the sound ones.
package audit

import (
	"cmp"
	"slices"
	"sort"

	"github.com/heardof/heardof/log/internal/wire"
)

// maxSums is how many slots behind a peer may be and still be compared.
const maxSums = 4096

// Auditor holds this replica's recent sums.
type Auditor struct {
	version  uint64
	tolerant bool
	latest   wire.Audit
	recent   []wire.Audit
	lineage  uint64 // changes when a sum does not continue the last
}

// Comparison is how one peer's sums compare with this replica's. The zero
// Comparison has compared nothing yet.
type Comparison struct {
	awaited wire.Audit // the peer's, at an index not yet reached here
	lineage uint64     // the peer's
	begun   bool
	offset  uint64    // between the two sums, when last compared
	last    uint64    // the index last compared
	agreed  wire.Span // over which they were the same, before any difference
	differs wire.Span // in which they were not; zero if there is none
}

// Agreed returns the commands over which the two state machines did the same.
func (c *Comparison) Agreed() wire.Span { return c.agreed }

// Differs returns commands over which they did not, if any are known.
func (c *Comparison) Differs() (wire.Span, bool) { return c.differs, c.differs.UpTo != 0 }

// New returns an Auditor that compares itself only with peers whose state machines
// have the same version. A tolerant one neither stops nor has others stop.
func New(version uint64, tolerant bool) *Auditor {
	return &Auditor{version: version, tolerant: tolerant}
}

// Record takes the latest sum. Anew says that it comes from a snapshot. If the sum
// does not continue the last, Record returns true, and all Comparisons must start over.
func (a *Auditor) Record(sum wire.Audit, anew bool) (restarted bool) {
	if restarted = anew || sum.Basis != a.latest.Basis; restarted {
		a.recent = a.recent[:0]
		a.lineage++
	}
	if len(a.recent) >= 2*maxSums {
		a.recent = slices.Delete(a.recent, 0, maxSums)
	}
	a.latest, a.recent = sum, append(a.recent, sum)
	return restarted
}

// Trim lets go of all sums but the latest. A peer that is behind is then compared once it has caught up.
func (a *Auditor) Trim() {
	if cap(a.recent) > 1 {
		a.recent = []wire.Audit{a.latest}
	}
}

// Compare takes in a peer's heartbeat. News says that it has shown a difference.
// Outvoted says that a majority is on the peer's side, so this replica must stop.
func (a *Auditor) Compare(c *Comparison, b *wire.Beat) (news, outvoted bool) {
	if unlike := b.Version != a.version || b.Stateless; unlike || c.lineage != b.Lineage {
		if *c = (Comparison{lineage: b.Lineage}); unlike {
			return false, false
		}
	}
	if c.awaited.Index <= a.latest.Index {
		news = a.compareAt(c, c.awaited, b.Confirmed)
		c.awaited = b.Audit
		news = a.compareAt(c, c.awaited, b.Confirmed) || news
	}
	backed := b.Confirmed.After <= c.differs.After && c.differs.UpTo <= b.Confirmed.UpTo
	return news, c.differs.UpTo != 0 && backed && !a.tolerant
}

// compareAt compares a peer's sum with this replica's at the same index, if it has
// one, and reports whether that shows a new difference.
func (a *Auditor) compareAt(c *Comparison, theirs wire.Audit, confirmed wire.Span) (news bool) {
	i := sort.Search(len(a.recent), func(i int) bool { return a.recent[i].Index >= theirs.Index })
	if i == len(a.recent) || a.recent[i].Index != theirs.Index || theirs.Index <= c.last {
		return false
	}
	own := a.recent[i]
	offset := own.Sum - theirs.Sum
	if !c.begun && (own.Basis != 0 || theirs.Basis != 0) {
		c.offset, c.agreed.After = offset, own.Index
	}
	switch {
	case offset == c.offset && c.differs.UpTo == 0:
		c.agreed.UpTo = theirs.Index
	case offset == c.offset:
	case c.differs.UpTo == 0 || confirmed.After > c.differs.After:
		// If the peer's majority reaches back only to after the first difference, it can
		// never confirm that one. The later difference is kept in its place.
		c.differs, news = wire.Span{After: c.last, UpTo: theirs.Index}, true
	}
	c.begun, c.offset, c.last = true, offset, theirs.Index
	return news
}

// Report fills in a heartbeat's part of the audit. Agreed has the spans of the other
// full voters' Comparisons, and is reordered. Votes says that this replica is a full voter too.
func (a *Auditor) Report(b *wire.Beat, agreed []wire.Span, votes bool, voters int) {
	b.Audit, b.Lineage, b.Version = a.latest, a.lineage, a.version
	if votes {
		agreed = slices.Insert(agreed, 0, wire.Span{UpTo: a.latest.Index}) // first among equals, as it reaches back furthest
	}
	// A tolerant replica confirms nothing. It runs the new release during an upgrade
	// that changes results, and its confirmation would stop the members that run the old.
	if majority := voters/2 + 1; !a.tolerant && len(agreed) >= majority {
		slices.SortStableFunc(agreed, func(a, b wire.Span) int { return cmp.Compare(b.UpTo, a.UpTo) })
		b.Confirmed = wire.Span{UpTo: agreed[majority-1].UpTo}
		for _, s := range agreed[:majority] {
			b.Confirmed.After = max(b.Confirmed.After, s.After)
		}
	}
}
