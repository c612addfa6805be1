package removal_test

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/removal"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// wait is the ticks after which a dead member is removed.
const wait = 100

// script is a, which coordinates and hears all its peers. It stands in for the other parts.
type script struct {
	*pt.Fixture
	removal *removal.Removal

	latest         *members.Epoch
	following      bool
	phase          uint64
	applicant      string
	mute           string         // the peer whose rosters are lost
	hears          []wire.Address // what the rosters say
	bundles        uint64
	change         members.Configuration // the one that is proposed
	barriersCommit bool
}

func coordinating(t *testing.T, places string, cfg removal.Config) *script {
	s := &script{Fixture: pt.New(t, places), barriersCommit: true}
	if cfg.Resolve == nil {
		cfg.Resolve = pt.Resolve
	}
	s.latest, s.removal = s.Peers.Epoch(), removal.New(cfg, s.Peers, s, s, s)
	for _, p := range s.Peers.All() {
		s.Hear(p.ID(), wire.Beat{})
	}
	return s
}

func five(t *testing.T) *script { return coordinating(t, "a b c d e", removal.Config{Ticks: wait}) }

func (s *script) Latest() *members.Epoch          { return s.latest }
func (s *script) HasApplicant(id string) bool     { return id == s.applicant }
func (s *script) Leading() bool                   { return !s.following }
func (s *script) Phase() uint64                   { return s.phase }
func (s *script) Propose([]ledger.Command) uint64 { s.bundles++; return s.bundles }
func (s *script) Withdraw(uint64)                 { s.change = members.Configuration{} }

func (s *script) ProposeChange(c members.Configuration) uint64 {
	s.change = c
	return s.Propose(nil)
}

func (s *script) pursue() {
	s.removal.Pursue(func() bool { return false }, func() bool { return true })
}

// tick has each live peer send its roster, and reports whether a removal is proposed.
func (s *script) tick() bool {
	for _, p := range s.Peers.All() {
		if p.Linked() && p.ID() != s.mute {
			s.removal.OnRoster(p.Member(), &wire.Roster{Latest: s.latest.Configuration, Addresses: s.hears})
		}
	}
	if s.pursue(); s.barriersCommit && s.change.Epoch == 0 {
		s.removal.Committed(s.bundles)
		s.pursue()
	}
	return s.change.Epoch != 0
}

func (s *script) run(ticks int) {
	s.Helper()
	s.Ticks(ticks, func() { pt.True(s.T, "no removal is proposed", !s.tick()) })
}

// removesAfterAWholeWait checks that it takes no less, and not much more.
func (s *script) removesAfterAWholeWait(left string) {
	s.Helper()
	s.run(wait - 1)
	took := s.TicksUntil(s.tick)
	pt.True(s.T, "the removal comes soon", took != pt.Never && took <= 6*timing.SuspectTicks)
	pt.Equal(s.T, "who is left", s.change.Places, pt.Configuration(2, left).Places)
}

func (s *script) holdsBack(why string) {
	s.Helper()
	s.run(3 * wait)
	if report := s.removal.Report(); !strings.Contains(report.Hold, why) || report.Pending != "" || report.Holds == 0 || report.Holds > 2 {
		s.Fatalf("the report is %+v, want a hold for %q", report, why)
	}
}

func TestADeadMemberIsAnnouncedRemovedAndCounted(t *testing.T) {
	s := five(t)
	s.run(2 * wait)
	s.Silence("e")
	s.removesAfterAWholeWait("a b c d")
	pt.Equal(t, "the report", s.removal.Report(), removal.Report{Pending: "e"})
	s.latest = s.Epoch(s.change, pt.Resolve)
	s.removal.Committed(s.bundles)
	s.Ticks(3, s.pursue)
	pt.Equal(t, "the report", s.removal.Report(), removal.Report{Last: "e", Removals: 1})
}

func TestNobodyIsRemovedUnlessThatIsAskedFor(t *testing.T) {
	s := coordinating(t, "a b c d e", removal.Config{})
	s.Crash("e")
	s.run(3 * wait)
	pt.Equal(t, "the report", s.removal.Report(), removal.Report{})
}

func TestWhoIsLeft(t *testing.T) {
	for _, c := range []struct {
		places, left, hold string // d is the one that dies
		least              int
	}{
		{places: "a b c d", left: "a b c"},
		{places: "a b d", hold: "2 voters would be left, and the least is 3"},
		{places: "a b d", least: 2, left: "a b"},
		{places: "a b c d e", least: 5, hold: "the least is 5"},
		{places: "a b c:nonvoter d e:candidate", hold: "2 voters would be left"},
		{places: "a d:nonvoter", left: "a"},
		{places: "a b d:candidate", left: "a b"},
		{places: "a b c:witness d", left: "a b c:witness"},
		{places: "a b c d:witness", left: "a b c"},
		{places: "a b d:witness", hold: "2 voters would be left"},
		{places: "a b:witness d", least: 2, hold: "only one voter that holds the state"},
		{places: "a b:witness c:witness d", hold: "only one voter that holds the state"},
		{places: "a b:witness c:witness d e:witness f", least: 2, hold: "would be a quorum by themselves"},
	} {
		t.Run(c.places, func(t *testing.T) {
			s := coordinating(t, c.places, removal.Config{Ticks: wait, MinVoters: c.least})
			if s.Crash("d"); c.hold != "" {
				s.holdsBack(c.hold)
			} else {
				s.removesAfterAWholeWait(c.left)
			}
		})
	}
}

func TestARemovalMayNotRaiseTheQuorum(t *testing.T) {
	// An algorithm of a user's own may need all of four voters, and three of five.
	s := coordinating(t, "a b c d e", removal.Config{Ticks: wait, Resolve: func(string) (rounds.Algorithm, error) { return pt.Resolve("unanimous") }})
	s.Crash("e")
	s.holdsBack("a quorum would grow from 3 voters to 4")
}

// Each disturbance begins when e has been dead for most of the wait.
func TestEachDisturbanceHoldsARemovalBackAndStartsTheWaitAnew(t *testing.T) {
	for name, c := range map[string]struct {
		begin, end func(*script)
		hold       string
	}{
		"a second failure": {
			func(s *script) { s.Silence("d") }, func(s *script) { s.Hear("d", wire.Beat{}) }, `several members are away at once: ["d" "e"]`,
		},
		"a member that does not hear the coordinator": {
			func(s *script) { m := s.Heartbeat(wire.Beat{}); m.Beat.You = false; s.HearMessage("d", m) },
			func(s *script) { s.Hear("d", wire.Beat{}) }, "several members",
		},
		"a coordinator that is cut off": {
			func(s *script) { s.Silence("b c d") }, func(s *script) { s.Hear("b c d", wire.Beat{}) }, "several members",
		},
		"a heartbeat that says it is heard": {
			func(s *script) { s.Hear("b", wire.Beat{Hears: pt.Seats(4)}) }, func(s *script) { s.Hear("b", wire.Beat{}) }, "another member still hears it",
		},
		"a roster that says so": {
			func(s *script) { s.hears = []wire.Address{{Member: pt.Member("e"), Heard: true}} }, func(s *script) { s.hears = nil }, "still hears it",
		},
		"a replacement":       {func(s *script) { s.applicant = "e" }, func(s *script) { s.applicant = "" }, "a new directory is replacing it"},
		"another coordinator": {func(s *script) { s.following = true }, func(s *script) { s.following = false }, ""},
		"a change of members": {
			func(s *script) { s.latest = s.Epoch(pt.Configuration(2, "a b c d e f"), pt.Resolve) }, func(s *script) { s.latest = s.Peers.Epoch() }, "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := five(t)
			s.Crash("e")
			s.run(wait - 2*timing.SuspectTicks)
			if c.begin(s); c.hold != "" {
				s.holdsBack(c.hold)
			} else {
				s.run(3 * wait)
			}
			c.end(s)
			s.removesAfterAWholeWait("a b c d")
		})
	}
}

func TestWhatComesAndGoesBetweenTwoTicksStartsTheWaitAnew(t *testing.T) {
	for name, event := range map[string]func(*script){
		"a heartbeat":      func(s *script) { s.Hear("e", wire.Beat{}); s.Crash("e") },
		"an election":      func(s *script) { s.phase++ },
		"a link that ends": func(s *script) { s.removal.Interrupt() },
	} {
		t.Run(name, func(t *testing.T) {
			s := five(t)
			s.Crash("e")
			s.run(wait - 1)
			event(s)
			s.removesAfterAWholeWait("a b c d")
		})
	}
}

func TestARemovalNeedsEveryMembersWordEveryVoterAndAWorkingQuorum(t *testing.T) {
	for name, set := range map[string]func(s *script, held bool){
		"a roster": func(s *script, held bool) { s.mute = map[bool]string{true: "f"}[held] },
		"a voter":  func(s *script, held bool) { s.Hear("b", wire.Beat{Idle: held}) },
		"a quorum": func(s *script, held bool) { s.barriersCommit = !held },
	} {
		t.Run(name, func(t *testing.T) {
			s := coordinating(t, "a b c d e f:nonvoter", removal.Config{Ticks: wait})
			s.Crash("e")
			set(s, true)
			s.run(3 * wait)
			set(s, false)
			pt.Equal(t, "the ticks until the removal", s.TicksUntil(s.tick), 1)
		})
	}
}

func TestARemovalIsWithdrawnAtOnceWhenItIsNoLongerRight(t *testing.T) {
	for name, event := range map[string]func(*script){
		"the member returns":         func(s *script) { s.Hear("e", wire.Beat{}) },
		"another fails":              func(s *script) { s.Crash("d") },
		"the coordinator is deposed": func(s *script) { s.following = true },
	} {
		t.Run(name, func(t *testing.T) {
			s := five(t)
			s.Crash("e")
			s.removesAfterAWholeWait("a b c d")
			event(s)
			s.pursue()
			pt.Equal(t, "the change", s.change, members.Configuration{})
		})
	}
}

func TestAWitnessRemovesNobody(t *testing.T) {
	s := coordinating(t, "a:witness b c d e", removal.Config{Ticks: wait})
	s.Crash("e")
	s.run(3 * wait)
}
