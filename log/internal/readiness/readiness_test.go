package readiness_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/readiness"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// script is the readiness of a. It stands in for the roster.
type script struct {
	*pt.Fixture
	*readiness.Readiness
	latest, prior *members.Epoch
	settled       bool
	applicants    []string
}

func (s *script) Latest() *members.Epoch      { return s.latest }
func (s *script) Prior() *members.Epoch       { return s.prior }
func (s *script) Settled() bool               { return s.settled }
func (s *script) HasApplicant(id string) bool { return slices.Contains(s.applicants, id) }

func watching(t *testing.T, places string) *script {
	s := &script{Fixture: pt.New(t, places)}
	s.Readiness, s.latest = readiness.New(s.Peers, s), s.Peers.Epoch()
	return s
}

// move enters the next epoch, which is not settled yet.
func (s *script) move(places string) {
	s.prior = s.Peers.Epoch()
	s.Enter(pt.Configuration(s.prior.Number+1, places), pt.Resolve, s.prior.Voters...)
	s.latest, s.settled = s.Peers.Epoch(), false
}

// hear takes in heartbeats of peers that are linked with all.
func (s *script) hear(names string, b wire.Beat) {
	b.Links = rounds.Everyone(len(s.Peers.Epoch().Voters))
	s.Hear(names, b)
	s.Peers.Draft(&wire.Beat{}) // a's own links are those of its last heartbeat
}

func TestAReplicaIsCaughtUpOnlyWithAQuorumAndAllThatTheQuorumHadTouched(t *testing.T) {
	s := watching(t, "a b c")
	s.Tick(5, false)
	pt.True(t, "it is not caught up alone", !s.CaughtUp(100, false))
	s.hear("b", wire.Beat{Wanted: 9})
	pt.True(t, "nor before it has looked at the quorum", !s.CaughtUp(100, false))
	s.Tick(5, false)
	s.hear("b", wire.Beat{Wanted: 20})
	s.Tick(5, false)
	pt.True(t, "it needs slot 9, and no later one", !s.CaughtUp(8, false) && s.CaughtUp(9, false))

	s.Crash("b")
	pt.True(t, "it is not caught up without b", !s.CaughtUp(9, false))
	s.Tick(9, false)
	s.hear("c", wire.Beat{Wanted: 30})
	s.Tick(9, false)
	pt.True(t, "with a new quorum it needs slot 30", !s.CaughtUp(29, false) && s.CaughtUp(30, false))
}

func TestAVoterIsSpareOnlyIfItCouldVoteRightNow(t *testing.T) {
	s := watching(t, "a b c")
	s.hear("b c", wire.Beat{})
	pt.Equal(t, "spare, with a able and with a idle", []int{s.Spare(false), s.Spare(true)}, []int{1, 0})
	for _, b := range []wire.Beat{{Idle: true}, {Mending: true}, {Fetching: 1}} {
		s.hear("c", b)
		pt.Equal(t, fmt.Sprintf("spare when c says %+v", b), s.Spare(false), 0)
	}
	s.Crash("b")
	pt.Equal(t, "spare without a quorum", s.Spare(false), -1)
}

func TestNoVoterIsSpareWhileTheOthersReachEachOtherOnlyThroughOne(t *testing.T) {
	s := watching(t, "a b c")
	s.hear("b c", wire.Beat{})
	s.Hear("b c", wire.Beat{Links: pt.Seats(0)})
	pt.Equal(t, "spare", s.Spare(false), 0)
}

func TestAReplacementIsPlacedAndAVoterSpareOnlyOnceTheLastEpochIsNotNeeded(t *testing.T) {
	s := watching(t, "a' b c")
	pt.True(t, "it is not placed before the swap", !s.Placed())
	s.move("a b c")
	s.hear("b c", wire.Beat{})
	s.Tick(0, false)
	pt.True(t, "the old epoch needs both b and c", !s.Placed() && s.Spare(false) == 0)
	s.settled = true
	s.Tick(0, false)
	pt.True(t, "it is placed, and one may fail", s.Placed() && s.Spare(false) == 1)
	pt.True(t, "a candidate is not placed", !watching(t, "a:candidate b").Placed())
}

func TestAnObstacleIsNamedOnlyWhereAnOperatorMayHaveToAct(t *testing.T) {
	s := watching(t, "a b c")
	testkit.Must(t, s.Obstacle()) // b and c are merely away
	copied := s.Heartbeat(wire.Beat{})
	copied.Session++
	s.HearMessage("b", copied)
	pt.Fails(t, s.Obstacle(), `["b"] last listened to another start of this member`)
	s.Crash("b")
	s.applicants = []string{"b"}
	pt.Fails(t, s.Obstacle(), `["b"] cannot vote until a quorum of the others has readmitted them, which needs some of ["c"]`)
	s.Peer("c").Rivals.Refused(s.Peers.Now())
	pt.Fails(t, s.Obstacle(), "the cluster has lost its quorum")
	s.applicants = nil
	s.hear("b", wire.Beat{})
	testkit.Must(t, s.Obstacle())
	pt.Fails(t, watching(t, "b c").Obstacle(), "no quorum to admit this node")
}
