package log_test

import (
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
)

// alter changes the last byte of a command in a stopped node's store, in a way that no checksum
// of the store's would notice.
func (c *cluster) alter(id, command string) {
	c.t.Helper()
	store := c.node(id).store
	stored, err := store.Load()
	c.must(err)
	decided, err := store.Decisions(stored.Compacted+1, 1000, 1<<20)
	c.must(err)
	for _, b := range append(decided, stored.Batches...) {
		if text, found := strings.CutSuffix(string(b.Data), command); found {
			b.Data = []byte(text + command[:len(command)-1] + "?")
			c.must(store.Write(&log.Write{Number: stored.Writes + 1, Batches: []log.Batch{b}}))
			return
		}
	}
	c.t.Fatalf("%s has not stored %q", id, command)
}

func TestAStoredBatchThatMissesItsDigestIsFetchedAgainAndNeverApplied(t *testing.T) {
	c := running(t, "lastvoting", 3)
	for _, command := range []string{"one", "two", "three"} {
		c.propose("a", command)
	}
	c.tick(5)
	c.crash("b")
	c.alter("b", "two")
	c.must(c.open(c.node("b")))
	if c.wantApplied("b", "one"); !c.node("b").Status().Mending {
		t.Fatal("b takes its store for whole")
	}
	c.tick(20)
	c.wantAllApplied("one", "two", "three")

	c.crash("b")
	c.must(c.open(c.node("b")))
	c.wantApplied("b", "one", "two", "three")
}

func TestAPeerGetsASnapshotInPlaceOfABatchThatMissesItsDigest(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.crash("c")
	c.propose("a", "one")
	c.tick(5)
	for _, id := range []string{"a", "b"} {
		stored, err := c.node(id).store.Decisions(1, 1000, 1<<20)
		c.must(err)
		for _, b := range stored {
			if len(b.Data) > 0 {
				b.Data[len(b.Data)-1] = '?'
			}
		}
	}
	c.start("c")
	c.tickUntil("c has caught up", 100, func() bool { return len(c.node("c").applied) > 0 })
	if c.wantApplied("c", "one"); c.node("c").restores != 1 {
		t.Errorf("c has restored %d snapshots", c.node("c").restores)
	}
}

func TestAReplicaDoesNotStartOnAVoteWhoseBatchMissesItsDigest(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.drop = func(from, _ string, m *log.Message) bool { return from != "a" && m.Kind == log.KindRound }
	c.propose("a", "one")
	c.crash("b")
	c.alter("b", "one")
	if err := c.open(c.node("b")); err == nil || !strings.Contains(err.Error(), "do not match their digest") {
		t.Fatalf("it started with %v", err)
	}
}

// With α > 0 an instance goes on voting after its decision, perhaps for a batch that has lost.
func TestAReplicaDoesNotStartOnAVoteForALosingBatchThatMissesItsDigest(t *testing.T) {
	c := running(t, "ute:alpha=1", 7)
	c.tick(5)
	var won log.Batch
	c.drop = func(from, to string, m *log.Message) bool {
		if to == "g" && m.Kind == log.KindBatch && won.Slot == 0 { // g votes for another batch
			won = log.Batch{Slot: m.Slot, Value: m.Value, Data: m.Data}
			m.Data = []byte(strings.TrimSuffix(string(m.Data), "one") + "two")
			m.Value = sha256.Sum256(m.Data)
		}
		return (m.Kind == log.KindBeat && from != "g") || (to == "g" && m.Kind == log.KindRound)
	}
	c.propose("a", "one")
	for _, id := range []string{"a", "b"} {
		c.node("g").Receive(c.node(id).Claim().Member, &log.Message{Kind: log.KindDecided, Life: c.life(id), Slot: won.Slot, Value: won.Value, Data: won.Data})
	}
	c.tick(2)
	c.wantApplied("g", "one")
	c.crash("g")
	c.alter("g", "two")
	if err := c.open(c.node("g")); err == nil || !strings.Contains(err.Error(), "do not match their digest") {
		t.Fatalf("it started with %v", err)
	}
}
