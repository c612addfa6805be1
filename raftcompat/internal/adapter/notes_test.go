package adapter

import (
	"bytes"
	"io"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
)

func TestNotesAreKeptInASnapshotAsTheyWere(t *testing.T) {
	servers := []raft.Server{{ID: "b", Address: "b:1"}, {ID: "a", Address: "a:1", Suffrage: raft.Nonvoter}}
	a := New(&recorder.FSM{}, 0)
	configuration := raft.EncodeConfiguration(raft.Configuration{Servers: servers})
	a.Apply(1, a.NewCall(raft.Log{Type: raft.LogConfiguration, Data: configuration, Extensions: []byte("cluster")}, 9).Command)
	a.Apply(2, a.NewCall(raft.Log{Type: raft.LogNoop, Data: []byte("b")}, 9).Command)
	stored := fixture(t, "v1-notes-and-state")
	want(t, "the snapshot", snapshotOf(t, a), stored)

	restored := New(&recorder.FSM{}, 0)
	testkit.Must(t, restored.Restore(bytes.NewReader(stored)))
	want(t, "the notes", restored.Notes(), Notes{Leader: "b", Cluster: "cluster", Index: 1, Servers: servers})
	wantError(t, restored.Restore(bytes.NewReader(stored[:50])), "the notes")

	r := bytes.NewReader(stored)
	meta, err := ReadMeta(r)
	testkit.Must(t, err)
	state, err := io.ReadAll(r)
	testkit.Must(t, err)
	want(t, "what Persist wrote", string(state), "null\n")
	want(t, "the servers", meta.Configuration.Servers, servers)
	_, err = ReadMeta(bytes.NewReader(fixture(t, "v1-tail")))
	wantError(t, err, "not written by the FSM")
}
