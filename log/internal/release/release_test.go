package release_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/log/internal/ledger"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/release"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

type fixture struct {
	*pt.Fixture
	*release.Gate
	ledger    ledger.Ledger
	raises    []ledger.Raise
	withdrawn uint64
}

func (f *fixture) ProposeRaise(r ledger.Raise) uint64 {
	f.raises = append(f.raises, r)
	return uint64(len(f.raises))
}

func (f *fixture) Withdraw(sequence uint64) { f.withdrawn = sequence }

func start(t *testing.T) *fixture {
	f := &fixture{Fixture: pt.New(t, "a b c")}
	f.ledger.Found(pt.Founding("a b c"))
	f.Gate = release.New(f.Peers, &f.ledger, f)
	return f
}

func (f *fixture) hearFirstRelease(name string) {
	m := f.Heartbeat(wire.Beat{})
	m.Protocol = 0
	f.HearMessage(name, m)
}

// require asks for the raise, and returns how many have been proposed in all.
func (f *fixture) require(refusal string) int {
	f.Helper()
	if _, err := f.Require(); (err == nil) != (refusal == "") || (err != nil && !strings.Contains(err.Error(), refusal)) {
		f.Errorf("the refusal is %v, and should say %q", err, refusal)
	}
	f.Pursue(func() bool { return true })
	return len(f.raises)
}

func (f *fixture) commit(r ledger.Raise, sequence uint64) {
	id := ledger.ID{Origin: pt.Member("a").Incarnation, Session: pt.Session, Sequence: sequence}
	f.ledger.Enter(sequence, ledger.PackRaise(id, r), func(ledger.ID) uint64 { return 0 })
	f.Committed(sequence)
}

func TestAClusterIsRaisedOnlyWhenThatIsWantedAndAllMembersKnowHow(t *testing.T) {
	f := start(t)
	f.Hear("b", wire.Beat{})
	pt.Equal(t, "raises while c may yet be heard", f.require(""), 0)
	f.Ticks(timing.SuspectTicks + 1)
	pt.Equal(t, "raises with c silent", f.require(`never heard which release member "c"`), 0)
	f.hearFirstRelease("c")
	pt.Equal(t, "raises with c behind", f.require(`"c" runs an earlier release`), 0)

	f.Hear("c", wire.Beat{})
	f.Pursue(func() bool { return true })
	pt.Equal(t, "raises that nobody wants", len(f.raises), 0)
	f.Crash("c") // its release is remembered
	f.require("")
	pt.Equal(t, "raises", f.require(""), 1)

	old := &wire.Message{}
	pt.Equal(t, "the first release is kept out early", f.Excludes(old), false)
	f.commit(f.raises[0], 1)
	pt.Equal(t, "raised", f.Raised(), true)
	pt.Equal(t, "the first release is kept out", f.Excludes(old), true)
	pt.Equal(t, "this one is kept out", f.Excludes(f.Heartbeat(wire.Beat{})), false)
}

func TestARaiseCountsOnlyForTheMembersThatItWasJudgedOn(t *testing.T) {
	f := start(t)
	f.Hear("b c", wire.Beat{})
	f.require("")
	f.commit(ledger.Raise{Protocol: wire.Protocol, Epoch: 2}, 1)
	pt.Equal(t, "raised", f.Raised(), false)
	pt.Equal(t, "raises", f.require(""), 2)

	f.hearFirstRelease("b")
	f.require("earlier release")
	pt.Equal(t, "the withdrawn bundle", f.withdrawn, 2)
}

func TestAFoundersReleaseIsKnownFromItsGreeting(t *testing.T) {
	f := pt.New(t, "a")
	f.Peers.Greeted(pt.Member("b"), &wire.Message{Protocol: wire.Protocol})
	f.Enter(pt.Configuration(1, "a b"), pt.Resolve)
	pt.Equal(t, "the stored version", f.Peers.Contacts()[0].Protocol, wire.Protocol)
}
