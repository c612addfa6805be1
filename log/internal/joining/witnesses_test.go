package joining_test

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/log/internal/joining"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

type release struct {
	raised bool
	err    error
}

func (r release) Require() (bool, error) { return r.raised, r.err }

func TestAWitnessIsAdmittedOnlyToARaisedCluster(t *testing.T) {
	s, wish := admitting(t, "a b"), wire.Application{Known: 1, Role: members.Witness}
	s.self.Release = release{err: errors.New("b is old")}
	s.join("c", wish)
	pt.Equal(t, "the reason", string(s.Sent("Refusal>c")[0].Body), "b is old")
	s.self.Release = release{}
	pt.Equal(t, "until the raise has committed", s.join("c", wish).Action, standing.Wait)
	s.self.Release = release{raised: true}
	pt.Equal(t, "the change", s.join("c", wish).Change.Places, pt.Configuration(2, "a b c:candidate").Places)
}

func TestAWitnessExplainsTheRefusalOfAnEarlierRelease(t *testing.T) {
	application := joining.Apply(pt.New(t, "b").Peers, members.Witness)
	application.OnRefusal(&wire.Message{Body: []byte("no such member")})
	pt.Fails(t, application.Refusal(), "the coordinator runs an earlier release")
}

func TestAWitnessThatIsWipedWhileItJoinsIsReplaced(t *testing.T) {
	s := admitting(t, "a b:candidate")
	s.Crash("b")
	s.join("b'", wire.Application{Known: 1, Waited: timing.ProbationTicks})
	s.Hear("b'", wire.Beat{Applied: 100, Stateless: true, Witness: true})
	pt.Equal(t, "the change", s.change(), pt.Configuration(2, "a b':candidate").Places)
}
