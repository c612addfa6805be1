package requests_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/requests"
	"github.com/heardof/heardof/log/internal/wire"
)

// script pursues requests as a replica would, and notes what they need.
type script struct {
	requests.Requests
	cluster  requests.Cluster
	bundle   uint64                // the last that was proposed
	change   members.Configuration // the last that was proposed
	outcomes []effect.Outcome
}

func requesting(kind requests.RequestKind, name string) *script {
	s := &script{cluster: requests.Cluster{Configuration: pt.Configuration(1, "a b c")}}
	s.Add(requests.Request{Kind: kind, Name: name})
	return s
}

// pursue returns what the last request needs.
func (s *script) pursue() (need requests.Need) {
	s.outcomes = append(s.outcomes, s.Pursue(wire.Snapshot{}, func(q *requests.Open) (_ bool, err error) {
		if need, s.change, err = q.Next(s.cluster); need == requests.Barrier || need == requests.Change {
			s.bundle++
			q.Proposed(s.bundle)
		}
		return need == requests.Done, err
	})...)
	return need
}

// commit commits the last bundle in a slot, and pursues.
func (s *script) commit(slot uint64) requests.Need {
	s.Committed(s.bundle, slot)
	return s.pursue()
}

func TestARequestIsJudgedOnlyAfterItsOwnBarrierHasCommitted(t *testing.T) {
	s := requesting(requests.Remove, "d")
	pt.Equal(t, "the first need", s.pursue(), requests.Barrier)
	s.Committed(s.bundle+1, 4)
	pt.Equal(t, "after another bundle", s.pursue(), requests.Wait)
	s.cluster.Configuration = pt.Configuration(2, "a b c d") // the replica was behind
	pt.Equal(t, "after the barrier", s.commit(5), requests.Change)
	pt.Equal(t, "the change", s.change.Places, pt.Configuration(3, "a b c").Places)
}

func TestARemovalOutlastsACompetingChangeAndEndsOnceWhenTheMemberIsNotNeeded(t *testing.T) {
	s := requesting(requests.Remove, "c")
	s.pursue()
	s.commit(5)
	s.cluster.Ending = true
	pt.Equal(t, "while another change comes into force", s.commit(6), requests.Wait)
	s.cluster = requests.Cluster{Configuration: pt.Configuration(2, "a b c d")}
	pt.True(t, "it is proposed again", s.pursue() == requests.Change && s.change.Epoch == 3)

	s.cluster.Configuration = s.change
	pt.Equal(t, "while c may be needed", s.commit(80), requests.Wait)
	s.cluster.Settled = true
	s.pursue()
	s.pursue()
	pt.Equal(t, "the outcomes", s.outcomes, []effect.Outcome{{Ticket: 1}})
}

func TestRemovingAStrangerIsRefusedOnce(t *testing.T) {
	s := requesting(requests.Remove, "d")
	s.pursue()
	s.commit(5)
	s.pursue()
	pt.True(t, "there is one refusal", len(s.outcomes) == 1 && errors.Is(s.outcomes[0].Err, requests.ErrRefused) && s.Idle())
	pt.Fails(t, s.outcomes[0].Err, `no member "d"`)
}

func TestEachKindAsksForWhatItNeedsAfterItsBarrier(t *testing.T) {
	for q, need := range map[requests.Request]requests.Need{
		{Kind: requests.Switch, Name: "unanimous"}: requests.Change,
		{Kind: requests.Switch, Name: "majority"}:  requests.Done,
		{Kind: requests.Transfer, Name: "b"}:       requests.Handover,
		{Kind: requests.Capture}:                   requests.Snapshot,
		{Kind: requests.Compact}:                   requests.Snapshot,
	} {
		s := requesting(q.Kind, q.Name)
		pt.Equal(t, fmt.Sprint("the needs of ", q), []requests.Need{s.pursue(), s.commit(5)}, []requests.Need{requests.Barrier, need})
		pt.True(t, "a change names the algorithm", need != requests.Change || s.change.Algorithm == q.Name)
	}
}

func TestAFailedSnapshotEndsOnlyTheRequestsThatItWouldHaveMet(t *testing.T) {
	s, full := requesting(requests.Capture, ""), errors.New("the disk is full")
	s.pursue()
	s.commit(5)
	s.Add(requests.Request{Kind: requests.Capture})
	pt.Equal(t, "ended by slot 4", s.SnapshotFailed(4, full), nil)
	pt.Equal(t, "ended by slot 5", s.SnapshotFailed(5, full), []effect.Outcome{{Ticket: 1, Err: full}})
	pt.Equal(t, "ended by slot 6", s.SnapshotFailed(6, full), nil)
}

func TestRequestsAreBoundedAndAnAbandonedOneMakesRoom(t *testing.T) {
	var rs requests.Requests
	add := func() bool { _, ok := rs.Add(requests.Request{Kind: requests.Capture}); return ok }
	for range requests.MaxRequests {
		pt.True(t, "there is room", add())
	}
	pt.True(t, "there is no more", !add())
	rs.Abandon(3)
	pt.True(t, "there is room for one", add() && !add())
}

func TestARequestOfAnUnknownKindIsRefusedAndRemovesNobody(t *testing.T) {
	for _, kind := range []requests.RequestKind{0, requests.Reconfigure + 1} {
		s := requesting(kind, "c")
		s.pursue()
		pt.Equal(t, "the bundles proposed", s.bundle, 0)
		pt.Fails(t, s.outcomes[0].Err, "no request of kind")
	}
}
