package log_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/heardof/heardof/log"
)

func snapshotting(t *testing.T, snapshots log.SnapshotConfig) *cluster {
	c := newCluster(t, "lastvoting", 3)
	c.snapshots = snapshots
	c.start("a", "b", "c")
	c.hint("a", "b", "c")
	c.tick(3)
	return c
}

// write proposes count commands, one to a slot and a tick.
func (c *cluster) write(id string, count int) {
	c.t.Helper()
	for range count {
		c.propose(id, fmt.Sprintf("%08d", len(c.node(id).applied)))
		c.tick(1)
	}
}

func TestAnIsolatedCoordinatorConvergesAfterOneSnapshot(t *testing.T) {
	c := snapshotting(t, log.SnapshotConfig{})
	c.isolate("a")
	c.propose("a", "pending")
	c.tick(log.SuspectTicks + 2)
	c.write("b", 100)
	c.must(c.request("b", log.Compact, ""))
	c.must(c.request("c", log.Compact, ""))
	c.tick(5)
	c.drop = nil
	c.tick(30)
	applied := c.node("b").applied
	if c.wantAllApplied(applied...); c.node("a").restores != 1 || slices.Index(applied, "pending") != 100 || len(applied) != 101 {
		t.Errorf("a restored %d snapshots, and the log ends %q", c.node("a").restores, applied[99:])
	}
}

// lagging returns a cluster in which c needs a snapshot of many chunks.
func lagging(t *testing.T, snapshots log.SnapshotConfig) *cluster {
	c := snapshotting(t, snapshots)
	c.crash("c")
	c.write("a", 200)
	c.must(c.request("a", log.Compact, ""))
	c.must(c.request("b", log.Compact, ""))
	c.tick(5)
	return c
}

func TestATransferResumesWhereItsConnectionBroke(t *testing.T) {
	c := lagging(t, log.SnapshotConfig{ChunkBytes: 100})
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindChunk && m.Slot >= 1000 }
	c.start("c")
	c.tickUntil("the transfer is under way", 10, func() bool { return c.node("c").Status().Transfer != nil })
	c.isolate("c")
	c.tick(100)
	c.drop, c.sent = nil, nil
	c.tick(5)
	c.wantAllApplied(c.node("a").applied...)
	if i := slices.IndexFunc(c.sent, func(p packet) bool { return p.Message.Kind == log.KindPull }); c.sent[i].Message.Slot != 1000 {
		t.Errorf("it went on from offset %d", c.sent[i].Message.Slot)
	}
}

func TestATransferTurnsToAnotherPeerWhenItsSourceIsGone(t *testing.T) {
	c := lagging(t, log.SnapshotConfig{ChunkBytes: 100})
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindChunk && m.Slot >= 1000 }
	c.start("c")
	c.tick(5)
	want := c.node("a").applied
	c.crash(c.node("c").Status().Transfer.From)
	c.drop = nil
	c.tick(60)
	c.wantAllApplied(want...)
}

// The transfer outlasts several snapshots, and by the usual rule their log too.
func TestASlowTransferIsNotOutrunBySteadyWrites(t *testing.T) {
	c := lagging(t, log.SnapshotConfig{Commands: 10, ChunkBytes: 500})
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindChunk && m.Slot > 0 }
	c.start("c")
	c.tick(5)
	before := c.node("a").Status().Counts.Snapshots
	c.write("a", 150)
	if taken := c.node("a").Status().Counts.Snapshots - before; taken < 5 {
		t.Fatalf("only %d snapshots were taken meanwhile", taken)
	}
	c.drop = nil
	c.write("a", 200)
	if c.wantAllApplied(c.node("a").applied...); c.node("c").restores != 1 {
		t.Errorf("c needed %d snapshots", c.node("c").restores)
	}
}

func TestAPeerThatNeverCatchesUpHoldsBackOnlySoMuchLog(t *testing.T) {
	c := snapshotting(t, log.SnapshotConfig{Bytes: 10_000})
	c.drop = func(_, to string, m *log.Message) bool { return to == "c" && !m.Urgent() }
	c.write("a", 100)
	if got := c.node("a").Status().Compacted; got != 0 {
		t.Errorf("a has compacted %d slots that c is only a little behind on", got)
	}
	c.write("a", 900)
	// A slot counts for 170 bytes here, and the bound is four intervals and the one under way.
	if st := c.node("a").Status(); st.Decided-st.Compacted > 5*11_000/170 {
		t.Errorf("a keeps the slots from %d to %d", st.Compacted, st.Decided)
	}
}

func TestATransferThatFindsTheDiskFullStartsOverAndBlamesNobody(t *testing.T) {
	c := lagging(t, log.SnapshotConfig{ChunkBytes: 100})
	c.node("c").unstorable = 2
	c.start("c")
	c.tickUntil("c has the snapshot", 200, func() bool { return c.node("c").restores == 1 })
	if left, blamed := c.node("c").unstorable, c.count(log.KindSpoiled); left != 0 || blamed != 0 {
		t.Errorf("%d failures are left, and senders were blamed %d times", left, blamed)
	}
}
