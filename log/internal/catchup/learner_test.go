package catchup_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/effect"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/route"
	"github.com/heardof/heardof/log/internal/wire"
)

// learner is a Learner that has decided up to a slot.
type learner struct {
	*pt.Fixture
	*catchup.Learner
	need catchup.Need
}

func learning(t *testing.T, places string) *learner {
	f := pt.New(t, places)
	return &learner{Fixture: f, Learner: catchup.NewLearner(2, f.Out, f.Peers)}
}

func (l *learner) ask() {
	if l.Due() {
		l.Ask(l.need)
	}
}

func (l *learner) tick() {
	l.Tick(l.need.Decided, nil)
	l.ask()
}

var file = wire.Snapshot{Slot: 50, Size: 4, Sum: [32]byte{1}}

// fetching returns a learner that has asked b for the first chunk of file.
func fetching(t *testing.T) *learner {
	l := learning(t, "a b c")
	l.Hear("b c", wire.Beat{Decided: 60, Compacted: 50})
	l.OnOffer(l.Peer("b"), &file, 0)
	l.Sent("Pull>b")
	return l
}

func (l *learner) chunk(from string, offset uint64, data string) {
	l.OnChunk(l.Peer(from), &wire.Message{Value: file.Sum, Slot: offset, Data: []byte(data)})
}

func TestTheNextQuestionWaitsUntilTheLastAnswerHasComeOrIsLost(t *testing.T) {
	l := learning(t, "a b c")
	l.Hear("b c", wire.Beat{Decided: 5000})
	l.TicksUntilSent(l.tick)
	pt.Equal(t, "the first slot asked for", l.Sent("CatchUp>b")[0].Slot, 1)
	l.Clogged = true
	l.Ticks(100, l.Prompt, l.tick)
	l.Sent("")

	l.Gained()
	l.need.Decided = 512
	l.OnCaughtUp(l.Peer("b"), &wire.Message{Decided: 5000}, 512)
	l.ask()
	pt.Equal(t, "the next", l.Sent("CatchUp>b")[0].Slot, 513)

	l.Clogged = false // the echo shows that this answer is lost
	l.TicksUntilSent(l.tick)
	l.Sent("CatchUp>c")
}

func TestAReplicaThatKeepsUpAsksNothing(t *testing.T) {
	l := learning(t, "a b c")
	l.Ticks(50, func() {
		l.need.Decided += 10
		l.Hear("b", wire.Beat{Decided: l.need.Decided + 30})
	}, l.tick)
	l.Sent("")
}

func TestALearnerPrefersALogToASnapshotAndAsksEnoughPeersToOutvoteCorruptAnswers(t *testing.T) {
	for need, want := range map[catchup.Need]string{
		{}:                 "CatchUp>c",
		{VotersOnly: true}: "CatchUp>d",
		{Corruptions: 1}:   "CatchUp>c CatchUp>d CatchUp>e",
		{Decided: 100}:     "",
	} {
		l := learning(t, "a b c:nonvoter d e f")
		l.Hear("b", wire.Beat{Decided: 100, Compacted: 50})
		l.Hear("c d e f", wire.Beat{Decided: 100})
		l.Ask(need)
		for i, m := range l.Sent(want) {
			pt.Equal(t, "whether it asks for values only", m.Round == 1, i > 0)
		}
	}
}

func TestASnapshotIsPulledOneChunkAtATimeEachAfterTheLastIsStored(t *testing.T) {
	l := fetching(t)
	l.OnOffer(l.Peer("c"), &file, 0)
	l.chunk("c", 0, "no")
	l.chunk("b", 2, "no")
	l.chunk("b", 0, "ab")
	l.chunk("b", 2, "no")
	l.Ticks(100, l.tick)
	l.Sent("")
	pt.Equal(t, "to be stored", l.Out.Chunks, []effect.Chunk{{Snapshot: file, Data: []byte("ab")}})

	pt.True(t, "the file is not complete", !l.Stored(l.Out.Chunks[0], false))
	l.TicksUntil(func() bool { l.tick(); return len(l.Out.Messages) == 2 })
	pt.Equal(t, "the offset of the repeat", l.Sent("Pull>b Pull>b")[1].Slot, 2)
	l.chunk("b", 2, "cd")
	pt.True(t, "the file is complete", l.Stored(l.Out.Chunks[1], true) && !l.Transferring())
}

func TestATransferThatCannotSucceedIsGivenUpAndAnotherPeerIsAsked(t *testing.T) {
	for cause, fail := range map[string]func(*learner){
		"the file is gone":      func(l *learner) { l.chunk("b", 0, "") },
		"a chunk is too long":   func(l *learner) { l.chunk("b", 0, "abcde") },
		"the source has failed": func(l *learner) { l.Crash("b") },
		"the file does not match its sum": func(l *learner) {
			l.chunk("b", 0, "abcd")
			l.Stored(l.Out.Chunks[0], false)
			l.Sent("Spoiled>b")
		},
	} {
		l := fetching(t)
		fail(l)
		l.TicksUntilSent(l.tick)
		l.Sent("CatchUp>c")
		pt.Equal(t, "the last chunk when "+cause, l.Out.Chunks[len(l.Out.Chunks)-1], effect.Chunk{})
	}
}

func TestMendingReadsItsOwnStoreOnlyWhereThatCanHelp(t *testing.T) {
	m := catchup.Mend(wire.Stored{Decided: 100}, 5)
	reads := func(decided, compacted uint64) bool { _, ok := m.Next(pt.Member("a"), decided, compacted); return ok }
	pt.True(t, "it reads neither the bad slot nor a compacted one", !reads(4, 0) && !reads(5, 6))
	pt.True(t, "it reads on after the bad slot, once", reads(5, 0) && !reads(5, 0))
	m.Loaded(effect.Load{From: 6}, 0)
	pt.True(t, "it passes over the next bad slot too", !reads(5, 0) && reads(6, 0))
}

func TestALearnerThatFallsBackOnAHubAsksNoPeerTwice(t *testing.T) {
	f := pt.New(t, "a b c d e")
	hub, c := f.Heartbeat(wire.Beat{Links: pt.Seats(0, 2, 3)}), uint64(pt.Member("c").Incarnation)
	hub.Reaches = []route.Hop{{To: c, Via: c, Length: 1}}
	f.HearMessage("b", hub)
	far := f.Heartbeat(wire.Beat{Decided: 20})
	far.Kind = wire.KindFarBeat
	f.HearMessage("c", far)
	catchup.NewLearner(1, f.Out, f.Peers).Ask(catchup.Need{Corruptions: 1})
	f.Sent("CatchUp>b>c CatchUp>b>d")
}
