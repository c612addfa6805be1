package roster_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is the roster of a, in the first epoch of the founders a, b and c.
type script struct {
	*pt.Fixture
	roster   *roster.Roster
	identity *identity.Identity
}

func founded(t *testing.T, ownAlgorithms ...string) *script {
	f, l := pt.Unformed(t, peers.Config{}), &ledger.Ledger{}
	l.Found(pt.Founding("a b c"))
	id := f.Identity(identity.Config{}, wire.Identity{Founding: pt.Founding("a b c"), Formed: true})
	r := roster.New(roster.Config{Resolve: pt.Resolve, OwnAlgorithms: ownAlgorithms}, f.Out, f.Disk, f.Peers, f.Control, id, l)
	r.Enter(l.Latest(), true)
	r.Learn(l.Latest())
	return &script{f, r, id}
}

// news takes in a roster from b. Unless it says otherwise, that is of this cluster's first epoch.
func (s *script) news(r wire.Roster) roster.Finding {
	if r.Founding.Founders == nil {
		r.Founding = pt.Founding("a b c")
	}
	if r.Latest.Epoch == 0 {
		r.Latest = pt.Configuration(1, "a b c")
	}
	return s.roster.OnRoster(pt.Member("b"), &r)
}

func (s *script) listed() string {
	var ids []string
	for _, p := range s.Peers.All() {
		ids = append(ids, p.ID())
	}
	return strings.Join(ids, " ")
}

func TestNewsChangesWhomAReplicaTalksToAndNotWhoVotes(t *testing.T) {
	s := founded(t)
	s.news(wire.Roster{Founding: pt.Founding("a b' c"), Latest: pt.Configuration(9, "x")})
	pt.Equal(t, "the peers after another cluster's news", s.listed(), "b c")
	s.news(wire.Roster{Latest: pt.Configuration(5, "a d e")})
	s.news(wire.Roster{Latest: pt.Configuration(4, "a f")})
	pt.Equal(t, "the peers", s.listed(), "b c d e")
	pt.Equal(t, "the stored epoch", s.Sync().Identity.Latest.Epoch, 5)
	pt.True(t, "it votes in epoch 1, with b and without d", s.Peers.Epoch().Number == 1 && s.Peer("b").Seated() && !s.Peer("d").Seated())
}

func TestEnteringAnEpochChangesTheSeatsAndLetsGoOfARemovedMemberLater(t *testing.T) {
	s := founded(t)
	s.roster.SetApplicants([]members.Member{pt.Member("b'")})
	s.roster.Enter(pt.Configuration(2, "a b d"), false)
	pt.True(t, "d votes, and neither c nor a does", s.Peer("d").Seated() && !s.Peer("c").Seated() && !s.Peers.Epoch().Seated)
	s.roster.TakeSeat()
	pt.True(t, "a has its seat", s.Peers.Epoch().Seated)

	s.roster.Learn(pt.Configuration(3, "a b"))
	s.roster.Enter(pt.Configuration(3, "a b"), true)
	pt.Equal(t, "ticks until d is no peer", s.TicksUntil(func() bool { s.roster.Tick(); return !strings.Contains(s.listed(), "d") }), timing.SuspectTicks)
	pt.True(t, "the applicant stays", s.roster.HasApplicant("b") && !s.Peer("b'").Seated())
}

func TestAReplicaStopsAtAnEpochWhoseAlgorithmItLacks(t *testing.T) {
	s, next := founded(t), pt.Configuration(2, "a b c")
	next.Algorithm = "newer"
	pt.True(t, "it stays in epoch 1", !s.roster.Enter(next, true) && s.Peers.Epoch().Number == 1)
	pt.Fails(t, s.Out.Err, "the cluster runs newer")
}

func TestAnAddressIsReplacedOnlyForAPeerThatIsCutOffHereAndHeardThere(t *testing.T) {
	s := founded(t)
	told := func(addr string, heard bool) string {
		s.news(wire.Roster{Addresses: []wire.Address{{Member: pt.Member("c"), Addr: addr, Heard: heard}}})
		return s.Peer("c").Addr()
	}
	pt.Equal(t, "the first address", told("c:1", false), "c:1")
	s.Hear("c", wire.Beat{})
	pt.Equal(t, "while c is heard", told("c:2", true), "c:1")
	s.Crash("c")
	pt.Equal(t, "while b does not hear it either", told("c:2", false), "c:1")
	pt.Equal(t, "once b does", told("c:2", true), "c:2")
	s.roster.Send(s.Peer("b"))
	pt.Equal(t, "what a passes on", s.Sent("Roster>b")[0].Roster.Addresses, []wire.Address{{Member: pt.Member("c"), Addr: "c:2"}})
}

func TestAMemberThatHasLostItsPlaceStaysUntilItIsDismissed(t *testing.T) {
	for places, want := range map[string]roster.Finding{"b c": roster.Removed, "a' b c": roster.Displaced} {
		s := founded(t)
		pt.Equal(t, "the finding on the change", s.news(wire.Roster{Latest: pt.Configuration(2, places)}), roster.Stays)
		pt.Equal(t, "on a dismissal of epoch 1", s.news(wire.Roster{Dismissed: true}), roster.Stays)
		pt.Equal(t, "on one of epoch 2", s.news(wire.Roster{Latest: pt.Configuration(2, places), Dismissed: true}), want)
	}
}

func TestNobodyIsDismissedUntilAQuorumOfTheLatestVotersHasStoredTheEpochsBefore(t *testing.T) {
	s, next := founded(t), pt.Configuration(2, "a b d")
	dismisses := func(name string) bool { return s.roster.Introduction(pt.Member(name)).Roster.Dismissed }
	next.From = 70
	s.roster.Learn(next)
	s.Disk.Recovered(69)
	s.Hear("c", wire.Beat{Stable: 69})
	s.Hear("d", wire.Beat{Stable: 68})
	pt.True(t, "it is not settled", !s.roster.Settled() && !dismisses("x"))
	s.Hear("d", wire.Beat{Stable: 69})
	pt.True(t, "only a node that is no peer is dismissed", s.roster.Settled() && dismisses("x") && !dismisses("c"))
	pt.True(t, "only today's voters may accuse", s.roster.MayAccuse(s.Peer("d")) && !s.roster.MayAccuse(s.Peer("c")))
}

func TestAChangeIsRefusedIfTheClusterCouldNotGoOnAfterIt(t *testing.T) {
	s := founded(t, "unanimous")
	objection := func(algorithm, places string) error {
		c := pt.Configuration(2, places)
		c.Algorithm = algorithm
		return s.roster.Objection(c)
	}
	s.Hear("b", wire.Beat{})
	testkit.Must(t, objection("majority", "a b"))
	pt.Fails(t, objection("majority", "a c"), `needs 2 of 2 voters, and this node cannot reach ["c"]`)
	pt.Fails(t, objection("majority", "a:nonvoter"), "no voter")
	pt.Fails(t, objection("synchronous", "a b"), "not safe on a real network")
	pt.Fails(t, objection("unanimous", "a b"), `"b" is not known to have the algorithm`)
	s.news(wire.Roster{Algorithms: []string{"unanimous"}})
	testkit.Must(t, objection("unanimous", "a b"))
}
