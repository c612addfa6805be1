package systems

import (
	"bytes"
	"slices"
	"testing"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

func TestAnElectionIsCounted(t *testing.T) {
	s, err := startCluster(load.Job{Spec: results.Row(results.LastVoting, 1, 1), Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	c := s.(*cluster)
	for _, n := range c.nodes {
		t.Cleanup(func() { _ = n.Close() })
	}
	old := c.targets[0]
	survivor := c.nodes[(slices.Index(c.nodes, old)+1)%len(c.nodes)]
	if err := old.Close(); err != nil {
		t.Fatal(err)
	}
	for id := range survivor.WatchCoordinator(t.Context()) {
		if id != "" && id != old.Status().ID {
			break
		}
	}
	if c.changes() == 0 {
		t.Error("the coordinator changed unseen")
	}
}

func TestATablesSnapshotIsOfOneMoment(t *testing.T) {
	saved := func(from *table, meanwhile func()) []byte {
		var out bytes.Buffer
		view, _ := from.Snapshot()
		meanwhile()
		if _, err := view.WriteTo(&out); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	original, restored, cmd := newTable(1000, 100), newTable(0, 100), make([]byte, load.KeyBytes+100)
	original.Apply(1, cmd)
	load.Key(cmd, 7)
	first := saved(original, func() { original.Apply(2, cmd) })
	if err := restored.Restore(bytes.NewReader(first)); err != nil || restored.Count() != 1 || restored.tree.Len() != 1000 {
		t.Fatalf("restored %d commands and %d keys: %v", restored.Count(), restored.tree.Len(), err)
	}
	if e, _ := restored.tree.Get(entry{key: [load.KeyBytes]byte(cmd)}); e.value[0] == 0 || !bytes.Equal(first, saved(restored, func() {})) {
		t.Error("the restored table differs from the one whose snapshot was taken")
	}
}

func TestTheJournalWrapsAndFoldsEverything(t *testing.T) {
	const size, count = directBytes - 1, journalBytes/directBytes + 8
	s, err := startBare(load.Job{Spec: results.Spec{System: results.BareLog, Nodes: 1, Size: size}, Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	for range count {
		if err := s.Write(0, make([]byte, size)); err != nil {
			t.Fatal(err)
		}
	}
	if info, err := s.(*bare).stores[0].(*journal).file.Stat(); err != nil || info.Size() != journalBytes {
		t.Errorf("the journal has grown: %v, %v", info, err)
	}
	if err := s.Finish(&results.Run{Acknowledged: count}); err != nil {
		t.Error(err)
	}
}
