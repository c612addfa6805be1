package peers_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// beat gives the table its chance to send a heartbeat.
func beat(f *pt.Fixture, b wire.Beat) {
	if f.Peers.Draft(&b) {
		f.Peers.Beat(&b)
	}
}

// reaching returns the heartbeat of a peer that is a neighbour of another.
func reaching(f *pt.Fixture, name string) *wire.Message {
	m, other := f.Heartbeat(wire.Beat{}), uint64(pt.Member(name).Incarnation)
	m.Reaches = []route.Hop{{To: other, Via: other, Length: 1}}
	return m
}

func TestAPeerIsAliveFromItsHeartbeatUntilSilenceOrAClosedConnection(t *testing.T) {
	f := pt.New(t, "a b c")
	b, c := f.Peer("b"), f.Peer("c")
	pt.True(t, "b is neither alive nor suspected at first", !b.Alive() && !b.Suspected())
	f.Hear("b c", wire.Beat{})
	pt.Equal(t, "spare voters", f.Peers.Spare(f.Peers.Epoch(), false), 1)

	f.Crash("c")
	pt.True(t, "c is suspected at once", c.Suspected() && !c.Alive())
	f.Silence("b")
	pt.Equal(t, "ticks until b is suspected", f.TicksUntil(b.Suspected), timing.SuspectTicks+1)
	pt.Equal(t, "spare voters", f.Peers.Spare(f.Peers.Epoch(), false), -1)
}

func TestAPeerHelpsToAQuorumOnlyIfItHearsThisStartAndVotesInThisEpoch(t *testing.T) {
	for flaw, spoil := range map[string]func(*wire.Message){
		"":                       func(*wire.Message) {},
		"does not hear a":        func(m *wire.Message) { m.Beat.You = false },
		"listens to a copy of a": func(m *wire.Message) { m.Session++ },
		"is in another epoch":    func(m *wire.Message) { m.Epoch++ },
		"mends a damaged store":  func(m *wire.Message) { m.Beat.Mending = true },
	} {
		f := pt.New(t, "a b c")
		m := f.Heartbeat(wire.Beat{Led: true, Phase: 1})
		spoil(m)
		pt.Equal(t, "voting, for a peer that "+flaw, f.HearMessage("b", m).Voting, flaw == "")
		pt.Equal(t, "followed, for a peer that "+flaw, f.Peers.Followed(1) != nil, flaw == "")
	}
}

func TestANewStartOfAPeerCountsOnceTheLastIsGoneAndInheritsNoProgress(t *testing.T) {
	f := pt.New(t, "a b c")
	b := f.Peer("b")
	f.Hear("b", wire.Beat{Decided: 9, Stable: 8})
	f.Hear("b", wire.Beat{Decided: 7, Stable: 7}) // overtaken on its way
	next := f.Heartbeat(wire.Beat{Decided: 5, Stable: 4})
	next.Life.Session, next.Past.Recent = 11, []uint64{pt.PeerSession}
	f.Peers.Locate(b.Member(), "new:1")
	b.Attribute(next)

	judgement, _, _ := b.Judge(next)
	pt.True(t, "a rival changes nothing", judgement == standing.Rival && b.Decided() == 9 && b.Stable() == 8 && b.Addr() == "")
	f.Crash("b")
	f.HearMessage("b", next)
	pt.True(t, "all is the new start's", b.Holder() == 11 && b.Decided() == 5 && b.Stable() == 4 && b.Addr() == "new:1")

	restarted := pt.New(t, "a")
	restarted.Control.List([]members.Member{b.Member()}, f.Peers.Contacts())
	pt.True(t, "the contact restores start and address", restarted.Peer("b").Holder() == 11 && restarted.Peer("b").Addr() == "new:1")
}

func TestAMessageNamesItsStartItsEpochAndItsReceiverAndIsSealed(t *testing.T) {
	f := pt.New(t, "a b")
	f.Peer("b").Send(wire.Message{Kind: wire.KindRead})
	m := f.Sent("Read>b")[0]
	pt.True(t, "it is addressed", m.Life.Session == pt.Session && m.Epoch == 1 && m.To == pt.Member("b").Incarnation)
	pt.Equal(t, "the seal", m.Seal, wire.Seal(&m, pt.Member("a").Incarnation))
}

func TestAStoreThatHasMovedSaysNothingAtFirst(t *testing.T) {
	f := pt.Unformed(t, peers.Config{Moved: true})
	hello := func() { f.Peers.Tell(pt.Member("b"), wire.Message{Kind: wire.KindHello}) }
	pt.Equal(t, "ticks until it speaks", f.TicksUntilSent(hello), 2*timing.SuspectTicks)
}

func TestAHeartbeatGoesAtOnceForAnElectionAndOtherwiseWhenItIsDue(t *testing.T) {
	f := pt.New(t, "a b c")
	f.Hear("b", wire.Beat{})
	beat(f, wire.Beat{})
	sent := f.Sent("Beat>b Beat>c")
	pt.Equal(t, "the heartbeat to b", *sent[0].Beat, wire.Beat{You: true, Hears: pt.Seats(0, 1), Links: pt.Seats(1), Lacks: true})
	pt.True(t, "only c is introduced to this start", sent[0].Past == nil && sent[1].Past != nil && !sent[1].Beat.You)

	pt.Equal(t, "ticks until the next", f.TicksUntilSent(func() { beat(f, wire.Beat{}) }), timing.IdleTicks)
	f.Sent("Beat>b Beat>c")
	beat(f, wire.Beat{})
	f.Sent("")
	beat(f, wire.Beat{Phase: 3})
	f.Sent("Beat>b Beat>c")
}

func TestMessagesGoAroundABrokenLinkAndBulkDataOnlyToAPeerThatIsAlive(t *testing.T) {
	f := pt.New(t, "a b c")
	c := f.Peer("c")
	f.HearMessage("b", reaching(f, "c"))
	c.Send(wire.Message{Kind: wire.KindRead})
	c.Send(wire.Message{Kind: wire.KindBatch})
	f.Sent("Read>b>c Batch>c")

	far := f.Heartbeat(wire.Beat{})
	far.Kind = wire.KindFarBeat
	pt.True(t, "c is linked, and no neighbour", f.HearMessage("c", far).Linked && !c.Near())
	c.Send(wire.Message{Kind: wire.KindBatch})
	beat(f, wire.Beat{})
	f.Sent("Batch>b>c Beat>b FarBeat>b>c Beat>c")

	f.Hear("c", wire.Beat{})
	_, counts := c.OnBeat(far)
	pt.True(t, "a neighbour's heartbeat counts only if it comes directly", !counts)
}

func TestAMessageThatGoesInCirclesIsDropped(t *testing.T) {
	f := pt.New(t, "a b c")
	f.Peers.PassOn(wire.Message{Kind: wire.KindRead, Detour: &wire.Detour{From: pt.Member("b"), To: pt.Member("c"), Hops: 1}})
	f.Peers.PassOn(f.Sent("Read>c")[0])
	f.Sent("")
}

func TestALinkThatCarriesHeartbeatsButNoBulkDataCountsAsCut(t *testing.T) {
	f := pt.New(t, "a b")
	b := f.Peer("b")
	f.Hear("b", wire.Beat{})
	b.Send(wire.Message{Kind: wire.KindBatch})
	pt.Equal(t, "ticks until it is cut", f.TicksUntil(func() bool { f.Peers.CheckLinks(); return !b.Near() }), 31)
	arrived := f.Heartbeat(wire.Beat{})
	arrived.Ticket = 1
	pt.True(t, "an arrival mends it", f.HearMessage("b", arrived).Linked)
}

func TestAnEchoIsReturnedOnlyAfterTheAnswerThatIsBeingLoaded(t *testing.T) {
	f := pt.New(t, "a b")
	f.Hear("b", wire.Beat{})
	f.Peer("b").Load(effect.Load{From: 1})
	f.Peer("b").OnEcho(&wire.Message{Kind: wire.KindEcho, Session: pt.PeerSession, Ticket: 4})
	f.Peers.SendEchoes()
	f.Sent("")
	f.Peers.Loaded(f.Out.Loads[0].For)
	f.Peers.SendEchoes()
	pt.Equal(t, "its ticket", f.Sent("EchoReply>b")[0].Ticket, 4)
}

func TestAStartThatDoesNotFollowFromTheLastIsHeardOnceEveryQuorumHasAVoterThatListensToIt(t *testing.T) {
	f := pt.New(t, "a b c")
	f.Hear("b c", wire.Beat{})
	f.Crash("c")
	other, vouching := f.Heartbeat(wire.Beat{}), reaching(f, "c")
	other.Life.Session, vouching.Reaches[0].Session = 11, 11
	before, _, _ := f.Peer("c").Judge(other)
	f.HearMessage("b", vouching)
	after, _, _ := f.Peer("c").Judge(other)
	pt.Equal(t, "the judgements", []standing.Judgement{before, after}, []standing.Judgement{standing.Doubtful, standing.Successor})
}

func TestWithoutRoutesAMessageGoesThroughAVoterThatIsLinkedWithBoth(t *testing.T) {
	f := pt.New(t, "a b c")
	f.Hear("b", wire.Beat{Links: pt.Seats(0, 2)})
	f.Peer("c").Send(wire.Message{Kind: wire.KindBatch})
	f.Sent("Batch>b>c")
}
