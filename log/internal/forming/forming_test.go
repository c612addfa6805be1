package forming_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/forming"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is a, without a cluster.
type script struct {
	*pt.Fixture
	*forming.Forming
	identity *identity.Identity
}

func founders(ids string) forming.Config {
	return forming.Config{Founders: strings.Fields(ids), Algorithm: "majority", Resolve: pt.Resolve}
}

func begin(t *testing.T, cfg forming.Config, record wire.Identity) *script {
	f := pt.Unformed(t, peers.Config{})
	id := f.Identity(identity.Config{}, record)
	part, err := forming.New(cfg, f.Out, f.Peers, id)
	testkit.Must(t, err)
	return &script{f, part, id}
}

// hello returns the greeting of a founder of a, b and c that is pledged to some directories, or to none.
func hello(pledge string) *wire.Hello {
	h := &wire.Hello{Founders: []string{"a", "b", "c"}, Algorithm: "majority", Pledge: members.ClusterOf(pt.Founding(pledge)), Role: members.Voter}
	for _, m := range pt.Founding(pledge).Founders {
		h.Incarnations = append(h.Incarnations, m.Incarnation)
	}
	return h
}

func (s *script) meet(from, founders, latest string) {
	s.Meet(pt.Member(from), &wire.Roster{Founding: pt.Founding(founders), Latest: pt.Configuration(2, latest)})
}

func (s *script) pledged() bool { return s.identity.Founding().Founders != nil }

func TestAClusterFormsOnlyWhenEveryFounderHasPledgedDurably(t *testing.T) {
	s := begin(t, founders("a b c"), wire.Identity{})
	s.OnHello(pt.Member("b"), hello(""))
	pt.True(t, "it waits for c", !s.pledged() && slices.Equal(s.Report().Awaited, []string{"c"}))
	s.OnHello(pt.Member("c"), hello(""))
	s.Sent("Hello>b Hello>c")

	s.OnHello(pt.Member("b"), hello("a b c"))
	s.OnHello(pt.Member("c"), hello("a b c"))
	s.Greet()
	s.Sent("")
	pt.True(t, "it waits for its own write", !s.identity.Formed())
	pt.Equal(t, "the stored pledge", s.Sync().Identity.Founding, pt.Founding("a b c"))
	s.Greet()
	pt.Equal(t, "its greeting", s.Sent("Hello>b Hello>c")[0].Hello, hello("a b c"))
	pt.True(t, "it has formed", s.identity.Formed())
}

func TestAPledgeBindsADirectoryAcrossRestartsToThoseVeryDirectories(t *testing.T) {
	s := begin(t, founders("a"), wire.Identity{Founding: pt.Founding("a b c")}) // its founders have been edited since
	s.OnHello(pt.Member("b"), hello("a b c"))
	s.OnHello(pt.Member("c"), hello(""))
	pt.True(t, "it waits for the pledge of c", !s.identity.Formed())
	s.OnHello(pt.Member("c'"), hello(""))
	pt.Fails(t, s.Report().Problem, `"c" changed its data directory`)
	s.meet("b", "a b' c", "a b' c")
	pt.Fails(t, s.Report().Problem, "this directory is pledged to another")
	pt.True(t, "it has neither formed nor pledged again", !s.identity.Formed() && s.Sync() == nil)

	s.meet("b", "a b c", "a b c")
	pt.True(t, "it takes a roster as proof that all have pledged", s.identity.Formed())
}

func TestFoundersThatDisagreePledgeNothingAndSayWhy(t *testing.T) {
	for why, spoil := range map[string]func(*wire.Hello){
		"disagree on the members":        func(h *wire.Hello) { h.Founders = h.Founders[:2] },
		"disagree on the algorithm":      func(h *wire.Hello) { h.Algorithm = "unanimous" },
		"the same backup":                func(h *wire.Hello) { h.Seed[0] = 1 },
		`another data directory for "a"`: func(h *wire.Hello) { *h = *hello("a' b c") },
	} {
		s, h := begin(t, founders("a b c"), wire.Identity{}), hello("")
		spoil(h)
		s.OnHello(pt.Member("b"), h)
		s.OnHello(pt.Member("c"), hello(""))
		pt.Fails(t, s.Report().Problem, why)
		pt.True(t, "it has not pledged", !s.pledged())
	}
}

func TestAFounderThatHasFallenSilentIsAwaitedAgain(t *testing.T) {
	s := begin(t, founders("a b c"), wire.Identity{})
	s.OnHello(pt.Member("b"), hello(""))
	s.Ticks(timing.SuspectTicks+1, s.Tick)
	s.OnHello(pt.Member("c"), hello(""))
	pt.True(t, "it waits for b", !s.pledged() && slices.Equal(s.Report().Awaited, []string{"b"}))
}

func TestASoleFounderGivesAnOldClusterTimeToDialIn(t *testing.T) {
	cfg := founders("a")
	cfg.RedialTicks = 20
	s := begin(t, cfg, wire.Identity{})
	s.Ticks(timing.SuspectTicks+20-1, s.Tick)
	s.OnBeat(pt.Member("d"))
	s.Sent("Hello>d")
	pt.Equal(t, "more ticks after a heartbeat", s.TicksUntil(func() bool { s.Tick(); return s.pledged() }), timing.SuspectTicks)
}

func TestAnEmptyDirectoryTakesOnlyTheClusterThatItWasToldOf(t *testing.T) {
	pinned, joiner := founders("a b"), forming.Config{Mode: forming.Join}
	pinned.Pin = members.ClusterOf(pt.Founding("b x"))
	for _, c := range []struct {
		cluster          string
		cfg              forming.Config
		founders, latest string
		takes            bool
	}{
		{"of its founders", founders("a b"), "a' b", "a' b", true},
		{"of its members", founders("a b"), "x", "a' b x", true},
		{"of others", founders("a c"), "a' b", "a' b", false},
		{"that has removed its ID", founders("a b"), "a' b", "b", false},
		{"that it is pinned to", pinned, "b x", "a' b", true},
		{"that it is not pinned to", pinned, "a' b", "a' b", false},
		{"that it is to join", joiner, "b", "b", true},
	} {
		s := begin(t, c.cfg, wire.Identity{})
		s.Introduce("b")
		s.meet("b", c.founders, c.latest)
		pt.Equal(t, "whether it takes a cluster "+c.cluster, s.identity.Formed(), c.takes)
	}
}

func TestANodeThatHasLostItsDataOrIsPinnedFoundsNothing(t *testing.T) {
	rejoin, pinned := founders("a"), founders("a")
	rejoin.Mode, pinned.Pin = forming.Rejoin, members.ClusterID{1}
	for why, cfg := range map[string]forming.Config{"has lost its data": rejoin, "is pinned to cluster": pinned} {
		s := begin(t, cfg, wire.Identity{})
		s.Ticks(100, s.Tick)
		pt.True(t, "it has not pledged, and claims no founders", !s.pledged() && s.Founders() == 0)
		pt.Fails(t, s.Report().Obstacle, why)
	}
}
