package forming_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

// asWitness has the witness a hear b in a role, and c as a full founder.
func asWitness(t *testing.T, b members.Role) *script {
	cfg := founders("a b c")
	cfg.Witness = true
	s, h := begin(t, cfg, wire.Identity{}), hello("")
	h.Role = b
	s.OnHello(pt.Member("b"), h)
	s.OnHello(pt.Member("c"), hello(""))
	return s
}

func TestWhoIsAWitnessIsPartOfThePledge(t *testing.T) {
	pledged := asWitness(t, members.Voter).identity.Founding()
	pt.Equal(t, "the places", members.First(pledged).Places, pt.Configuration(1, "a:witness b c").Places)
	pt.True(t, "the cluster is another", members.ClusterOf(pledged) != members.ClusterOf(pt.Founding("a b c")))
}

func TestFoundersRefuseTooManyWitnessesAndAnEarlierRelease(t *testing.T) {
	for role, why := range map[members.Role]string{members.Witness: "a quorum by themselves", 0: `"b" runs an earlier release`} {
		s := asWitness(t, role)
		pt.Fails(t, s.Report().Problem, why)
		pt.True(t, "it makes no pledge", !s.pledged())
	}
}
