// Package terms gets a coordinator a term, with which it can fence its commands.
//
// A phase is no such number: phases start anew in each epoch, and a deposed coordinator's
// bundles find their way to the next. So a term begins with a bundle in the log, and every
// replica judges each command by the last term that began before it.
//
// Invariant: no two starts ever hold the same term, and one that holds a term has applied every
// command of the earlier ones. The first holds because the ledger names the one bundle that began
// a term. The second holds because the term is held only once that bundle's slot is applied.
// When a replica lets go of a term carries no safety.
package terms

import (
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/peers"
)

// Proposer takes the replica's own bundles to the log.
type Proposer interface {
	ProposeBid(ledger.Bid) uint64
	Withdraw(sequence uint64)
}

// Self is what terms need to know of their own replica.
type Self struct {
	// Reigns says that it coordinates, or did until a new epoch began and is expected to go on.
	Reigns bool
	// Bid is the one that it would make, and CanBid says that it may now. For that a quorum must
	// have promised its phase. Otherwise the cluster could stay in an earlier phase, whose
	// coordinator the bid would keep from a term for good.
	Bid    ledger.Bid
	CanBid bool
	// Current is the ledger's term, and Applied the last slot that the state machine has taken.
	Current ledger.Term
	Applied uint64
}

// Holder is one replica's hold on a term.
type Holder struct {
	peers     *peers.Table
	proposals Proposer

	wanted bool
	bundle uint64 // its latest bid, or zero once that is lost or given up
	slot   uint64 // no earlier than the one in which that committed; zero until it has
}

// New returns a Holder without a term.
func New(table *peers.Table, p Proposer) *Holder { return &Holder{peers: table, proposals: p} }

// Want has the next call of Pursue bid for a term, if it can.
func (h *Holder) Want() { h.wanted = true }

// Idle reports whether no term is held or wanted.
func (h *Holder) Idle() bool { return !h.wanted && h.bundle == 0 }

// Committed notes that one of the replica's own bundles has committed, no later than in a slot.
func (h *Holder) Committed(bundle, slot uint64) {
	if bundle == h.bundle {
		h.slot = slot
	}
}

// Pursue takes the next step, and returns the term that the replica holds, or zero.
func (h *Holder) Pursue(self Self) (held uint64) {
	own := ledger.ID{Origin: h.peers.Self().Incarnation, Session: h.peers.Session(), Sequence: h.bundle}
	if h.bundle != 0 && (!self.Reigns || (h.slot != 0 && self.Current.By != own)) {
		h.proposals.Withdraw(h.bundle) // or it would follow the replica to the next coordinator
		h.bundle, h.slot = 0, 0
	}
	if h.wanted && h.bundle == 0 && self.Reigns && self.CanBid && !self.Bid.Before(self.Current.Bid) {
		h.bundle = h.proposals.ProposeBid(self.Bid)
	}
	if h.wanted = false; h.slot == 0 || self.Applied < h.slot {
		return 0
	}
	return self.Current.Number
}
