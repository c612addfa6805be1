package roster_test

import (
	"strings"
	"testing"

	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

func TestAMembersOwnMetadataIsStoredAndBounded(t *testing.T) {
	s := founded(t)
	s.Hear("b", wire.Beat{})
	s.Flush()
	s.news(wire.Roster{MetaSession: 7, Meta: "mine"})
	pt.Equal(t, "what is stored", s.Flush().Identity.Contacts[0].Meta, "mine")
	s.news(wire.Roster{MetaSession: 7, Meta: "mine"})
	pt.True(t, "a repeat is not stored", s.Flush() == nil)
	s.news(wire.Roster{})
	pt.Equal(t, "after an earlier release has passed a roster on", s.Peer("b").Meta.Data, "mine")
	s.news(wire.Roster{MetaSession: 8, Meta: strings.Repeat("x", roster.MaxMeta+1)})
	pt.Equal(t, "after too much", s.Peer("b").Meta, peers.Meta{Session: 8})
}

func TestAMemberThatGoesBackToAnEarlierReleaseHasNoMetadata(t *testing.T) {
	s := founded(t)
	s.news(wire.Roster{MetaSession: 7, Meta: "mine"})
	earlier := s.Heartbeat(wire.Beat{})
	earlier.Protocol = 0
	s.HearMessage("b", earlier)
	s.news(wire.Roster{})
	pt.Equal(t, "the metadata", s.Peer("b").Meta, peers.Meta{Session: pt.PeerSession})
}

func TestHearsayCountsOnlyForALaterStartOfAMemberThatIsAway(t *testing.T) {
	s := founded(t)
	tell := func(session uint64, meta string) string {
		s.news(wire.Roster{Addresses: []wire.Address{{Member: pt.Member("c"), MetaSession: session, Meta: meta}}})
		return s.Peer("c").Meta.Data
	}
	pt.Equal(t, "the first", tell(5, "five"), "five")
	pt.Equal(t, "after an earlier start's", tell(4, "four"), "five")
	pt.Equal(t, "after a later start's", tell(6, "six"), "six")
	s.Hear("c", wire.Beat{})
	pt.Equal(t, "while c speaks for itself", tell(7, "seven"), "six")
}

func TestARosterHasTheMetadataOfOneAbsentMemberInTurn(t *testing.T) {
	s := founded(t)
	for _, p := range s.Peers.All() {
		p.Move(p.ID() + ":1")
		p.Meta = peers.Meta{Session: 1, Data: p.ID()}
	}
	told := func() (all string) {
		for _, a := range s.roster.Introduction(pt.Member("d")).Roster.Addresses {
			all += a.Meta
		}
		return all
	}
	s.Hear("b c", wire.Beat{})
	pt.Equal(t, "while all are there", told(), "")
	s.Crash("b c")
	pt.Equal(t, "the first", told(), "b")
	s.Ticks(2 * timing.SuspectTicks)
	pt.Equal(t, "the next", told(), "c")
}
