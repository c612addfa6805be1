package standing

import "math"

// Voice is what a message says of the start that sent it.
type Voice struct {
	// Start has the writes that its store holds now, and Began those it started with.
	Start
	Began uint64
	// Voted is the number of its last write with a vote, or zero if it has cast none.
	Voted uint64
	// Counted says that the message has only a count of writes to go by, because
	// it comes from or through an earlier release. It has no Voted and no Past.
	Counted bool
	// Past comes with the messages by which a start introduces itself.
	Past *Past
}

// Record is what a replica remembers of one member. The zero Record knows nothing.
type Record struct {
	// Holder is the start that the replica listens to, or last did.
	Holder Start
	// Vote is the write with the last vote that the member is known to have cast.
	Vote Start
	// Exact says that Vote is up to date. Otherwise any of Holder's writes may be a vote.
	Exact bool
}

// Judgement is what to do with a message.
type Judgement uint8

const (
	// Same means that it is from the holder.
	Same Judgement = iota
	// Successor means that it is from a new start, which is now the holder.
	Successor
	// Unknown means that it is from a start that has yet to introduce itself.
	Unknown
	// Rival means that it is from another start while the holder seems to run.
	Rival
	// Outdated means that it is from a start which lacks a vote of the member's.
	Outdated
	// Doubtful means that it is from a start which has the votes that are known here,
	// but does not follow from the holder. The holder may have voted unseen.
	Doubtful
)

// Judge says whether a message counts, and notes the votes of one that does.
// Held says that the holder seems to be running, and vouched that others have
// settled any doubt. News says that the record has changed in a way that should be stored.
func (r *Record) Judge(v Voice, held, vouched bool) (j Judgement, news bool) {
	before := *r
	switch {
	case v.Session == r.Holder.Session && v.Nonce == r.Holder.Nonce:
		r.Holder.Writes = max(r.Holder.Writes, v.Writes)
	case r.Holder == Start{}:
		j, r.Holder = Successor, v.Start
	case v.Past == nil && !v.Counted:
		return Unknown, false
	case held:
		return Rival, false
	case !r.continuedBy(v):
		return Outdated, false
	case r.Exact && v.Past != nil && !v.Past.follows(r.Holder.Session) && !vouched:
		return Doubtful, false
	default:
		j, r.Holder, r.Exact = Successor, v.Start, false
	}
	r.note(v)
	// Storing a record is a write that peers hear of. Were every write news, two
	// idle replicas would keep each other writing.
	if r.Exact {
		before.Holder.Writes = r.Holder.Writes
	}
	return j, *r != before
}

func (r *Record) note(v Voice) {
	if v.Counted {
		r.Exact = false
		return
	}
	if !r.Exact && v.Past != nil {
		r.Exact, r.Holder.Writes = true, v.Writes
		if !r.Vote.is(v.Start) {
			r.Vote = v.Past.last()
		}
	}
	if v.Voted != 0 && (!r.Vote.is(v.Start) || v.Voted > r.Vote.Writes) {
		r.Vote = Start{v.Session, v.Nonce, v.Voted}
	}
}

// continuedBy reports whether a new start holds all that the record knows of.
func (r *Record) continuedBy(v Voice) bool {
	if v.Past != nil && r.Vote.is(v.Start) {
		return true // the start that cast it is back, after a copy had been heard in its stead
	}
	if v.Past != nil {
		if holds := v.Past.holds(r.Vote); r.Exact || !holds {
			return holds
		}
		// An earlier release set the count to its maximum when it met a copy. That
		// says nothing against the line of starts that it had been listening to.
		if own, found := v.Past.find(r.Holder); found {
			return own.Writes >= r.Holder.Writes || r.Holder.Writes == math.MaxUint64
		}
	}
	return v.Session > r.Holder.Session && v.Began >= r.Holder.Writes
}
