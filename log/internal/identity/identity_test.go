package identity_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

var start = identity.Config{ID: "a", Incarnation: 7, Home: "here"}

// member returns the stored record of a founder that is at home.
func member(founders string) wire.Identity {
	return wire.Identity{
		Self: pt.Member("a"), Session: 50, Founding: pt.Founding(founders), Formed: true, Latest: pt.Configuration(1, founders),
		Admitted: true, Home: "here", Past: standing.Past{Whole: true},
	}
}

// stop lets an identity store its fate, and returns the record and the error with which it stops.
func stop(f *pt.Fixture, id *identity.Identity) (wire.Identity, error) {
	f.Helper()
	w := f.Sync()
	pt.True(f.T, "a fate is stored", w != nil)
	f.TicksUntil(func() bool { id.StopIfEnded(); return f.Out.Err != nil })
	return *w.Identity, f.Out.Err
}

func TestAStartActsOnlyOnceItsNewSessionIsDurable(t *testing.T) {
	const logged = 1 << 40 // by a start whose clock was ahead
	f := pt.Unformed(t, peers.Config{})
	id := identity.New(start, member("a"), f.Out, f.Disk, f.Peers)
	f.Control.Begin(id.Begin(logged))
	w := f.Disk.Take()
	pt.True(t, "the session is above the log's", w.Identity.Session > logged && w.Identity.Session == f.Peers.Session())
	pt.True(t, "it waits for the write", !id.Running() && !id.Durable())
	f.Disk.Written()
	pt.True(t, "it runs", id.Running() && id.JustStored())
}

func TestAReplicaFallsSilentAtItsFateAndStopsOnlyOnceThatIsDurable(t *testing.T) {
	f := pt.New(t, "a b c")
	id := f.Identity(start, member("a b c"))
	id.End(standing.Diverged, "at index %d", 4)
	id.End(standing.Outrun, "a second fate")
	id.StopIfEnded()
	pt.True(t, "it neither acts nor stops", !id.Running() && f.Out.Err == nil)
	record, err := stop(f, id)
	pt.True(t, "it stops with its first fate", errors.Is(err, identity.ErrDiverged) && record.Reason == "at index 4")

	_, err = identity.TakeUp(start, record, 2)
	pt.Fails(t, err, "diverged: at index 4")
	record, err = identity.TakeUp(identity.Config{ID: "a", TolerateDivergence: true}, record, 2)
	testkit.Must(t, err)
	_, err = identity.TakeUp(start, record, 3)
	pt.Fails(t, err, "diverged: at index 4") // one tolerant start does not clear it
}

func TestADirectoryStartsOnlyUnderItsOwnIDAndClusterAndWithoutALastingFate(t *testing.T) {
	for why, spoil := range map[string]func(*identity.Config, *wire.Identity){
		"needs an ID":          func(c *identity.Config, r *wire.Identity) { c.ID, *r = "", wire.Identity{} },
		`belongs to node "a"`:  func(c *identity.Config, _ *wire.Identity) { c.ID = "b" },
		"is pinned to cluster": func(c *identity.Config, _ *wire.Identity) { c.Pin[0] = 1 },
		"on request":           func(_ *identity.Config, r *wire.Identity) { r.Removed, r.Latest = true, pt.Configuration(2, "b") },
		"gone back in time":    func(_ *identity.Config, r *wire.Identity) { r.Fate = standing.Forked },
		"the ID is taken":      func(_ *identity.Config, r *wire.Identity) { r.Fate = standing.Duplicate },
	} {
		cfg, record := start, member("a b")
		spoil(&cfg, &record)
		_, err := identity.TakeUp(cfg, record, 1)
		pt.Fails(t, err, why)
	}
}

func TestTheFirstVoteOfAStartPutsItInThePastWithTheSameWrite(t *testing.T) {
	f := pt.New(t, "a b c")
	id := f.Identity(start, member("a b c"))
	id.NoteVote()
	id.NoteCommit(false)
	w := f.Flush()
	pt.True(t, "the write counts as a vote and a commit", f.Peers.Life().Voted == w.Number && w.Identity.Active == f.Peers.Session())
	id.NoteVote()
	pt.True(t, "a later vote adds nothing", f.Flush() == nil)

	next, err := identity.TakeUp(start, *w.Identity, 9)
	testkit.Must(t, err)
	pt.Equal(t, "the next start's past", next.Past.Starts, []standing.Start{{Session: f.Peers.Session(), Writes: 9}})
}

func TestADirectoryThatGivesUpItsVotesKeepsItsDecisionsOnlyIfAMemberVouchesForThem(t *testing.T) {
	for witnesses, want := range map[string]standing.Fate{"b": standing.Stale, "c": standing.Forked, "c b": standing.Stale} {
		f := pt.New(t, "a b c")
		id := f.Identity(start, member("a b c"))
		id.NoteCommit(false)
		f.Hear("b", wire.Beat{}) // c has never listened to this start
		for name := range strings.FieldsSeq(witnesses) {
			f.Sync()
			id.StopIfEnded()
			testkit.Must(t, f.Out.Err)
			id.GiveUpVotes(pt.Member(name), f.Heartbeat(wire.Beat{}), standing.Stale)
		}
		record, err := stop(f, id)
		pt.Equal(t, "the fate on the word of "+witnesses, record.Fate, want)
		pt.Equal(t, "whether it may start anew", errors.Is(err, identity.ErrRestart), want == standing.Stale)
	}
}

func TestAStaleDirectoryStartsAgainAsAnotherMemberThatHoldsNoVotesAgainstItsPeers(t *testing.T) {
	record := member("a b")
	record.Fate, record.Contacts = standing.Stale, []wire.Contact{{Member: pt.Member("b"), Addr: "b:1", Vote: standing.Start{Writes: 3}}}
	record, err := identity.TakeUp(start, record, 9)
	testkit.Must(t, err)
	pt.True(t, "it is renewed", record.Self.Incarnation == start.Incarnation && record.Renewed && !record.Admitted && record.Fate == standing.Sound)
	pt.Equal(t, "its contacts", record.Contacts, []wire.Contact{{Member: pt.Member("b"), Addr: "b:1"}})
}

func TestOfTwoNodesUnderOneIDTheCopyEndsForGoodAndTheOriginalMayTryAgain(t *testing.T) {
	for _, c := range []struct {
		who, home, heard string
		holder           wire.Claim
		want             standing.Fate
	}{
		{"a directory away from home", "elsewhere", "", wire.Claim{Member: pt.Member("a"), Session: 1}, standing.Duplicate},
		{"a directory at home", "here", "", wire.Claim{Member: pt.Member("a"), Session: 1}, standing.Turned},
		{"the later of two starts that are heard", "here", "b", wire.Claim{Member: pt.Member("a"), Session: 1}, standing.Turned},
		{"the earlier of them", "here", "b", wire.Claim{Member: pt.Member("a"), Session: 1 << 40}, standing.Sound},
		{"a member that is heard, beside a newcomer", "here", "b", wire.Claim{Member: pt.Member("a'")}, standing.Sound},
	} {
		f := pt.New(t, "a b c")
		id := f.Identity(identity.Config{Home: c.home}, member("a b c"))
		f.Hear(c.heard, wire.Beat{})
		id.Rejected(c.holder)
		id.StoreContacts()
		pt.Equal(t, "the fate of "+c.who, f.Flush().Identity.Fate, c.want)
	}
}

func TestAClusterThatWasFoundedAgainByMistakeEndsAndAnEstablishedOneOnlyReports(t *testing.T) {
	for _, c := range []struct {
		founders, caller string
		index            uint64
		want             standing.Fate
		reports          bool
	}{
		{"a", "d", 0, standing.Forked, false},
		{"a", "d", 5, standing.Split, false},
		{"a b", "d", 5, standing.Sound, true},
		{"a b", "b", 0, standing.Sound, false}, // a founder's ID: the clusters merely have the same IDs
	} {
		f := pt.New(t, c.founders)
		id := f.Identity(start, member(c.founders))
		id.Foreign(wire.Claim{Member: pt.Member(c.caller), Cluster: members.ClusterID{1}, Founders: id.Claim().Founders}, c.index)
		id.StoreContacts()
		pt.Equal(t, fmt.Sprint("the fate in ", c), f.Flush().Identity.Fate, c.want)
		pt.Equal(t, fmt.Sprint("the report in ", c), id.Split() != nil, c.reports)
	}
}

func TestAPlaceBecomesHomeOnlyOnceTheMemberWorksThere(t *testing.T) {
	f := pt.New(t, "a b c")
	id := f.Identity(identity.Config{Home: "elsewhere"}, member("a b c"))
	id.Tick(false)
	pt.True(t, "nothing is stored without a coordinator", f.Flush() == nil)
	id.Tick(true)
	pt.Equal(t, "its home", f.Flush().Identity.Home, "elsewhere")
}

func TestAStaleDirectoryDoesNotStartWithoutANewIncarnation(t *testing.T) {
	record := member("a b c")
	record.Fate = standing.Stale
	_, err := identity.TakeUp(identity.Config{ID: "a"}, record, 1)
	pt.Fails(t, err, "needs a new incarnation")
}
