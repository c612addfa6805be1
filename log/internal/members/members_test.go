package members_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/rounds"
)

func TestASuccessorIsSortedAndLeavesItsPredecessorAlone(t *testing.T) {
	first := members.First(pt.Founding("a c"))
	added := members.With(first, members.Place{Member: pt.Member("b"), Role: members.Candidate})
	swapped := members.With(added, members.Place{Member: pt.Member("c'"), Role: members.Voter})
	removed := members.Without(swapped, "a")

	pt.Equal(t, "the first", first, pt.Configuration(1, "a c"))
	pt.Equal(t, "after adding b", added.Places, pt.Configuration(2, "a b:candidate c").Places)
	pt.Equal(t, "after swapping c", swapped.Places, pt.Configuration(3, "a b:candidate c'").Places)
	pt.Equal(t, "the voters after removing a", members.Voters(removed), []members.Member{pt.Member("c'")})
	pt.Equal(t, "the last epoch", removed.Epoch, 4)
}

func TestAnotherDirectoryUnderAMembersIDIsNoMemberAndHasNoSeat(t *testing.T) {
	c := pt.Configuration(1, "a b c")
	pt.True(t, "b is a member", members.Has(c, pt.Member("b")) && members.HasID(c, "b"))
	pt.True(t, "b' and d are none", !members.Has(c, pt.Member("b'")) && !members.HasID(c, "d"))

	e, err := members.Resolver(pt.Resolve).Epoch(c, pt.Member("b'"))
	testkit.Must(t, err)
	pt.True(t, "b' has no seat", !e.Seated && e.Seat == members.NoSeat && e.Own() == 0)
	pt.Equal(t, "the seat of b", e.As(pt.Member("b")).Own(), pt.Seats(1))
	pt.True(t, "As has left the epoch as it was", !e.Seated)
}

func TestAllMembersCountTheSameQuorumAndGiveEachPhaseOneCoordinator(t *testing.T) {
	c := pt.Configuration(1, "a b:nonvoter c d:candidate e")
	for _, self := range c.Places {
		e, err := members.Resolver(pt.Resolve).Epoch(c, self.Member)
		testkit.Must(t, err)
		pt.Equal(t, "the quorum", e.Quorum, 2)
		pt.Equal(t, "whether it votes", e.Seated, self.Role == members.Voter)
		for phase, id := range []string{"a", "c", "e", "a"} {
			pt.Equal(t, "the coordinator", e.IDs(pt.Seats(e.CoordinatorOf(uint64(phase)))), []string{id})
		}
	}
}

func TestAnAlgorithmThatIsUnknownOrNeedsSynchronyHasNoEpoch(t *testing.T) {
	for algorithm, why := range map[string]string{"synchronous": "not safe on a real network", "other": "unknown algorithm"} {
		c := pt.Configuration(1, "a")
		c.Algorithm = algorithm
		_, err := members.Resolver(pt.Resolve).Epoch(c, pt.Member("a"))
		pt.Fails(t, err, why)
	}
}

func TestAMalformedConfigurationIsNotValid(t *testing.T) {
	pt.True(t, "a plain one is valid", members.Valid(pt.Configuration(1, "a b:nonvoter")))
	for flaw, spoil := range map[string]func(*members.Configuration){
		"no epoch":         func(c *members.Configuration) { c.Epoch = 0 },
		"no voter":         func(c *members.Configuration) { c.Places = c.Places[1:] },
		"no order":         func(c *members.Configuration) { slices.Reverse(c.Places) },
		"an ID twice":      func(c *members.Configuration) { c.Places[1].Member.ID = "a" },
		"a long ID":        func(c *members.Configuration) { c.Places[1].Member.ID = strings.Repeat("b", members.MaxID+1) },
		"no incarnation":   func(c *members.Configuration) { c.Places[1].Member.Incarnation = 0 },
		"an unknown role":  func(c *members.Configuration) { c.Places[1].Role = members.Witness + 1 },
		"no full voter":    func(c *members.Configuration) { c.Places[0].Role = members.Witness },
		"a long algorithm": func(c *members.Configuration) { c.Algorithm = strings.Repeat("x", 257) },
	} {
		c := pt.Configuration(1, "a b:nonvoter")
		spoil(&c)
		pt.True(t, "one with "+flaw+" is refused", !members.Valid(c))
	}
}

func TestTheClusterIDDependsOnEveryFoundersDirectoryAndOnTheSeed(t *testing.T) {
	seeded := pt.Founding("a b")
	seeded.Seed[0] = 1
	id := members.ClusterOf(pt.Founding("a b"))
	pt.True(t, "only a founding without founders has none", !id.IsZero() && members.ClusterOf(members.Founding{}).IsZero())
	pt.True(t, "other foundings have other IDs", id != members.ClusterOf(pt.Founding("a b'")) && id != members.ClusterOf(seeded))
}

func TestNobodyIsNoMember(t *testing.T) {
	pt.True(t, "the zero Member is absent", !members.Has(pt.Configuration(1, "a b c"), members.Member{}))
}

func TestAWitnessHasASeat(t *testing.T) {
	c := pt.Configuration(1, "a b:witness c d:nonvoter")
	e, err := members.Resolver(pt.Resolve).Epoch(c, pt.Member("b"))
	testkit.Must(t, err)
	pt.True(t, "the configuration is valid", members.Valid(c))
	pt.Equal(t, "its seat, the witnesses' seats", []rounds.Set{e.Own(), e.Witnesses}, []rounds.Set{pt.Seats(1), pt.Seats(1)})
	pt.Equal(t, "the quorum", e.Quorum, 2)
}

func TestWitnessesAloneAreNeverAQuorum(t *testing.T) {
	c := pt.Configuration(1, "a b:witness c:witness")
	_, err := members.Resolver(pt.Resolve).Epoch(c, pt.Member("a"))
	pt.Fails(t, err, `the witnesses ["b" "c"] would be a quorum by themselves`)
	c.Algorithm = "unanimous"
	_, err = members.Resolver(pt.Resolve).Epoch(c, pt.Member("a"))
	testkit.Must(t, err)
}
