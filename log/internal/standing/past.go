// Package standing decides which running node may speak for a member.
//
// A member is a data directory, and a start is one run of a process on it.
// Copying a directory makes two lines of starts that both claim to be the member.
//
// Invariant: a replica listens to one start of each member at a time, and only
// to a start that holds every vote which the replica has heard that member cast.
// It holds because each start names the earlier starts that voted ([Past]), and
// each replica remembers the last vote that it heard of ([Record]). A start that
// fails the test changes nothing in the record, so it cannot spoil the standing
// of the start that passes.
//
// [Rivals] proves that two starts ran side by side, and [Fate] is what the odd one
// out stores before it stops. [Pace] and [Admission] say when a directory has
// earned a member's place.
package standing

import "slices"

// maxPast bounds each list of a Past. A node that keeps crashing, or that nobody
// listens to, casts no vote, and so pushes out none of the starts that did.
const maxPast = 64

// Start is one start of a directory, up to a write.
//
// It is stored and sent by field position: only add fields, at the end.
type Start struct {
	// Session and Nonce name it. Nonce is zero where an earlier release kept none.
	Session, Nonce uint64
	Writes         uint64
}

func (s Start) is(other Start) bool {
	return s.Session == other.Session && (s.Nonce == other.Nonce || s.Nonce == 0 || other.Nonce == 0)
}

// Past is the starts in which a directory voted, oldest first, each with the
// number of its last write. A Past is never changed in place.
//
// It is stored and sent by field position: only add fields, at the end.
type Past struct {
	Starts []Start
	// Whole says that no start before the first of them voted.
	Whole bool
	// Recent are the sessions of the latest starts, whether they voted or not.
	Recent []uint64
}

// Ended returns the Past of a directory whose last start has ended at last.Writes.
func (p Past) Ended(last Start) Past {
	n := len(p.Starts)
	p.Recent = append(slices.Clip(p.Recent[max(0, len(p.Recent)+1-maxPast):]), last.Session)
	switch {
	case n == 0 && !p.Whole:
		// An earlier release wrote the directory, and any of its starts may have voted.
		p.Starts = []Start{last}
	case n > 0 && p.Starts[n-1].is(last):
		p.Starts = slices.Clone(p.Starts)
		p.Starts[n-1].Writes = last.Writes
	}
	return p
}

// With adds a start that is about to cast its first vote. Store the result no
// later than that vote, or the next start would seem to lack it.
func (p Past) With(s Start) Past {
	if len(p.Starts) >= maxPast {
		p.Starts, p.Whole = p.Starts[len(p.Starts)-maxPast+1:], false
	}
	p.Starts = append(slices.Clip(p.Starts), s)
	return p
}

// Names reports whether a session is that of a recent start.
func (p Past) Names(session uint64) bool { return slices.Contains(p.Recent, session) }

// follows reports whether a session is that of an earlier start, or too old to tell.
func (p Past) follows(session uint64) bool {
	return p.Names(session) || (len(p.Recent) > 0 && session < p.Recent[0])
}

func (p Past) find(s Start) (Start, bool) {
	if i := slices.IndexFunc(p.Starts, s.is); i >= 0 {
		return p.Starts[i], true
	}
	return Start{}, false
}

func (p Past) last() Start {
	if len(p.Starts) == 0 {
		return Start{}
	}
	return p.Starts[len(p.Starts)-1]
}

// holds reports whether the directory has the write that vote names.
func (p Past) holds(vote Start) bool {
	if own, found := p.find(vote); found {
		return own.Writes >= vote.Writes
	}
	if vote.Writes == 0 {
		return true
	}
	// Of the starts that have dropped out, only the count of writes is left.
	return !p.Whole && len(p.Starts) > 0 && vote.Session < p.Starts[0].Session && vote.Writes <= p.Starts[0].Writes
}
