package terms_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/ledger"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/terms"
)

type proposer struct{ bids, withdrawn uint64 }

func (p *proposer) ProposeBid(ledger.Bid) uint64 { p.bids++; return p.bids }
func (p *proposer) Withdraw(sequence uint64)     { p.withdrawn = sequence }

func TestATermIsHeldFromWhenItsSlotIsAppliedUntilTheReignEnds(t *testing.T) {
	p := &proposer{}
	h, self := terms.New(pt.New(t, "a b c").Peers, p), terms.Self{Reigns: true, CanBid: true}
	h.Pursue(self)
	pt.Equal(t, "bids that nobody wants", p.bids, 0)
	for range 2 {
		h.Want()
		h.Pursue(self)
	}
	pt.Equal(t, "bids", p.bids, 1)

	h.Committed(1, 7)
	self.Current = ledger.Term{Number: 42, By: ledger.ID{Origin: pt.Member("a").Incarnation, Session: pt.Session, Sequence: 1}}
	pt.Equal(t, "the term before its slot is applied", h.Pursue(self), 0)
	self.Applied = 7
	pt.Equal(t, "the term", h.Pursue(self), 42)

	self.Reigns = false
	h.Pursue(self)
	self.Reigns = true
	pt.Equal(t, "the term in a second reign", h.Pursue(self), 0)
}

func TestABidIsWithdrawnWhenTheReignEndsFirst(t *testing.T) {
	p := &proposer{}
	h := terms.New(pt.New(t, "a b c").Peers, p)
	h.Want()
	h.Pursue(terms.Self{Reigns: true, CanBid: true})
	h.Pursue(terms.Self{})
	pt.Equal(t, "the withdrawn bundle", p.withdrawn, 1)
}
