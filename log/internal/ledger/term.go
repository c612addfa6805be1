package ledger

import (
	"cmp"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/internal/term"
)

// Bid asks for the next term, for the coordinator of a phase.
//
// It is stored by field position: only add fields, at the end.
type Bid struct {
	Epoch, Phase uint64
	// Tag is that of the cluster's terms.
	Tag uint32
}

// Before reports whether b is from an earlier coordinator than other.
func (b Bid) Before(other Bid) bool {
	return cmp.Or(cmp.Compare(b.Epoch, other.Epoch), cmp.Compare(b.Phase, other.Phase)) < 0
}

// Term is the latest term that has begun. The zero Term is none.
//
// It is stored by field position: only add fields, at the end.
type Term struct {
	Number uint64
	// Bid began it, in the bundle By.
	Bid Bid
	By  ID
}

// PackBid returns a bundle with a bid.
func PackBid(id ID, b Bid) Packed {
	return withHeader(codec.Append(make([]byte, bundleHeader), &b), id, kindBid, 0)
}

// Term returns the latest term that has begun.
func (l *Ledger) Term() Term { return l.state.Term }

// bid begins a term, unless the bid is a straggler from a coordinator that has been succeeded.
func (s *state) bid(by ID, b Bid) {
	if !b.Before(s.Term.Bid) {
		s.Term = Term{Number: term.Next(s.Term.Number, b.Tag), Bid: b, By: by}
	}
}
