package adapter

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

func snapshotOf(t *testing.T, a *Adapter) []byte {
	t.Helper()
	view, err := a.Snapshot()
	testkit.Must(t, err)
	return written(t, view)
}

func written(t *testing.T, state io.WriterTo) []byte {
	t.Helper()
	var b bytes.Buffer
	n, err := state.WriteTo(&b)
	testkit.Must(t, err)
	want(t, "the count of bytes", n, int64(b.Len()))
	return b.Bytes()
}

// scripted is its own snapshot.
type scripted struct {
	recorder.FSM
	persist  func(raft.SnapshotSink) error
	released atomic.Int32
}

func (s *scripted) Snapshot() (raft.FSMSnapshot, error)  { return s, nil }
func (s *scripted) Persist(sink raft.SnapshotSink) error { return s.persist(sink) }
func (s *scripted) Release()                             { s.released.Add(1) }

// shortDisk takes so many bytes.
type shortDisk int

var errFull = errors.New("full")

func (d *shortDisk) Write(p []byte) (int, error) {
	if *d -= shortDisk(len(p)); *d < 0 {
		return 0, errFull
	}
	return len(p), nil
}

func TestOnlyAWholeSnapshotSucceedsAndEveryOneIsReleased(t *testing.T) {
	for _, c := range []struct {
		steps string // Persist ignores their errors
		room  shortDisk
		want  error
	}{
		{"write", 99, nil},
		{"write close close", 99, nil},
		{"write close cancel", 99, nil},
		{"write cancel close", 99, errCancelled},
		{"write cancel fail", 99, io.ErrNoProgress},
		{"write close fail", 99, io.ErrNoProgress},
		{"write close write", 99, errSinkClosed},
		{"write close", 35, errFull},
		{"fail", 0, errFull},
	} {
		fsm := &scripted{persist: func(sink raft.SnapshotSink) error {
			for step := range strings.FieldsSeq(c.steps) {
				switch step {
				case "write":
					_, _ = io.WriteString(sink, "state")
				case "close":
					_ = sink.Close()
				case "cancel":
					_ = sink.Cancel()
				default:
					return io.ErrNoProgress
				}
			}
			return nil
		}}
		view, err := New(fsm, 0).Snapshot()
		testkit.Must(t, err)
		if _, err = view.WriteTo(&c.room); !errors.Is(err, c.want) || fsm.released.Load() != 1 {
			t.Errorf("%s: got %v and %d releases, want %v and one", c.steps, err, fsm.released.Load(), c.want)
		}
	}
}

func TestApplyGoesOnBesidePersistAndClosingTheNodeReleases(t *testing.T) {
	t.Parallel()
	begun := make(chan struct{})
	fsm := &scripted{persist: func(sink raft.SnapshotSink) error {
		close(begun)
		for ; ; time.Sleep(time.Millisecond) {
			if _, err := sink.Write(make([]byte, 4096)); err != nil {
				return err
			}
		}
	}}
	node := nodes.Open(t, nodes.Founders(t, "a")[0], New(fsm, 0))
	_, err := node.Propose(testkit.Deadline(t), []byte("before"))
	testkit.Must(t, err)
	failed := make(chan error)
	go func() {
		_, err := node.Backup(testkit.Deadline(t), io.Discard)
		failed <- err
	}()
	testkit.Receive(t, begun)
	_, err = node.Propose(testkit.Deadline(t), []byte("beside"))
	testkit.Must(t, err)
	want(t, "the releases", fsm.released.Load(), 0)
	testkit.Must(t, node.Close())
	want(t, "the releases", fsm.released.Load(), 1)
	wantError(t, testkit.Receive(t, failed), "backup")
}

type noSnapshots struct{ storage.Store }

func (noSnapshots) CreateSnapshot(uint64, []byte) (storage.SnapshotWriter, error) {
	return nil, errFull
}

func TestASnapshotThatGetsNoFileIsReleased(t *testing.T) {
	t.Parallel()
	fsm := &scripted{persist: func(raft.SnapshotSink) error { return nil }}
	cfg := nodes.Founders(t, "a")[0]
	store, err := storage.Open(cfg.Dir)
	testkit.Must(t, err)
	cfg.Dir, cfg.Store = "", noSnapshots{store}
	node := nodes.Open(t, cfg, New(fsm, 0))
	_, err = node.Propose(testkit.Deadline(t), []byte("x"))
	testkit.Must(t, err)
	_, err = node.Backup(testkit.Deadline(t), io.Discard)
	wantError(t, err, "full")
	want(t, "the releases", fsm.released.Load(), 1)
}

var fixtureTime = time.Date(2024, 2, 29, 12, 0, 0, 5, time.UTC)

// anImport has a command at 12 and one at 15, between logs of other types.
func anImport(state string) *Import {
	im := &Import{Index: 16, Term: 5, Tail: func(yield func(*raft.Log, error) bool) {
		for _, l := range []*raft.Log{
			{Index: 11, Term: 3, Type: raft.LogNoop},
			{Index: 12, Term: 3, Data: []byte("b"), Extensions: []byte("e"), AppendedAt: fixtureTime},
			{Index: 13, Term: 3, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(oneServer)},
			{Index: 14, Term: 3, Type: raft.LogBarrier},
			{Index: 15, Term: 4, Data: []byte("c")},
			{Index: 16, Term: 5, Type: raft.LogNoop},
		} {
			if !yield(l, nil) {
				return
			}
		}
	}}
	if state != "" {
		im.State, im.Size = strings.NewReader(state), int64(len(state))
	}
	return im
}

var (
	// The FSM's decoder stops before the spaces.
	baseState = `[{"Index":10,"Term":2,"Data":"a"}]` + strings.Repeat(" ", 1000)
	allLogs   = []recorder.Entry{
		{Index: 10, Term: 2, Data: "a"},
		{Index: 12, Term: 3, Data: "b", Extensions: "e", AppendedAt: fixtureTime},
		{Index: 15, Term: 4, Data: "c"},
	}
)

// The files in testdata stand for what users have stored. Never change one.
func TestEveryStoredFormIsReadAndWrittenAsItWas(t *testing.T) {
	for name, c := range map[string]struct {
		written func(restored *Adapter) []byte
		logs    []recorder.Entry
	}{
		"v1-state":          {func(a *Adapter) []byte { return snapshotOf(t, a) }, allLogs},
		"v1-state-and-tail": {func(*Adapter) []byte { return written(t, anImport(baseState)) }, allLogs},
		"v1-tail":           {func(*Adapter) []byte { return written(t, anImport("")) }, allLogs[1:]},
	} {
		fsm := &recorder.FSM{}
		a := New(fsm, 0)
		testkit.Must(t, a.Restore(bytes.NewReader(fixture(t, name))))
		want(t, name, fsm.Entries(), c.logs)
		want(t, name, c.written(a), fixture(t, name))

		a.Apply(17, fixture(t, "v1-envelope"))
		want(t, name, fsm.Entries()[len(c.logs)], recorder.Entry{Index: 17, Term: 6, Data: "data", Extensions: "ext", AppendedAt: fixtureTime})
	}
	want(t, "the envelope", anEnvelope.encode(), fixture(t, "v1-envelope"))
}

var anEnvelope = envelope{term: 77, appendedAt: fixtureTime, ticket: ticket{1, 2}, extensions: []byte("ext"), data: []byte("data")}

func fixture(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name + ".bin")
	testkit.Must(t, err)
	return data
}

func TestATailReachesABatchingFSMInBatches(t *testing.T) {
	fsm := &batching{}
	testkit.Must(t, New(fsm, 2).Restore(bytes.NewReader(fixture(t, "v1-tail"))))
	want(t, "the batches", fsm.batches, [][]uint64{{12, 13}, {15}})
}

func TestABadSnapshotIsRefused(t *testing.T) {
	restore := func(data []byte) error { return New(&recorder.FSM{}, 0).Restore(bytes.NewReader(data)) }
	whole := fixture(t, "v1-state-and-tail")
	for n := range whole {
		wantError(t, restore(whole[:n]), "EOF")
	}
	wantError(t, restore([]byte(baseState)), "neither raftcompat nor raftimport")
	whole[len(snapshotMagic)]++
	wantError(t, restore(whole), "snapshot has version 2")

	used := New(&recorder.FSM{}, 0)
	used.Apply(1, nil)
	wantError(t, used.Restore(bytes.NewReader(fixture(t, "v1-tail"))), "start this node again")
}

func TestAnImportSurvivesRestartsBeforeAndAfterTheFirstSnapshot(t *testing.T) {
	t.Parallel()
	var backup bytes.Buffer
	testkit.Must(t, rsm.WriteBackup(&backup, 16, anImport(baseState)))
	cfg := nodes.Founders(t, "a")[0]
	_, err := rsm.RestoreBackup(cfg.Dir, bytes.NewReader(backup.Bytes()))
	testkit.Must(t, err)
	logs := allLogs[:len(allLogs):len(allLogs)]
	for start := range uint64(3) {
		fsm := &recorder.FSM{}
		node := nodes.Open(t, cfg, New(fsm, 0))
		_, err = node.Propose(testkit.Deadline(t), []byte("new"))
		testkit.Must(t, err)
		logs = append(logs, recorder.Entry{Index: 17 + start, Term: 5, Data: "new"})
		want(t, "the logs", fsm.Entries(), logs)
		if start == 1 {
			_, err = node.Backup(testkit.Deadline(t), io.Discard)
		}
		testkit.Must(t, errors.Join(err, node.Close()))
	}
}
