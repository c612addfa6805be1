package roster_test

import (
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

func TestAChangeMustLeaveAFullVoterThatIsUpToDate(t *testing.T) {
	s, next := founded(t), pt.Configuration(2, "a:witness b")
	s.Hear("b", wire.Beat{Idle: true})
	pt.Fails(t, s.roster.Objection(next), "no full voter")
	s.Hear("b", wire.Beat{})
	testkit.Must(t, s.roster.Objection(next))
}
