package adapter

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/storage"
)

func want[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func command(data string) raft.Log { return raft.Log{Data: []byte(data)} }

// commit applies calls as the next slot.
func commit(a *Adapter, calls ...*Call) {
	last, _ := a.Applied()
	var indexes []uint64
	var cmds [][]byte
	for i, c := range calls {
		indexes, cmds = append(indexes, last+uint64(i)+1), append(cmds, slices.Clone(c.Command))
	}
	a.ApplyBatch(indexes, cmds)
}

func (a *Adapter) waiting() int {
	a.calls.mu.Lock()
	defer a.calls.mu.Unlock()
	return len(a.calls.waiting)
}

// personal answers differently on each node, with a value that cannot be encoded.
type personal struct{ recorder.FSM }

func (p *personal) Apply(l *raft.Log) any {
	p.FSM.Apply(l)
	return func() (*personal, string) { return p, string(l.Data) }
}

func TestReplicasSeeTheSameLogsAndEachCallerGetsItsOwnResponse(t *testing.T) {
	t.Parallel()
	c := rsmtest.New(t, 3, func() *Adapter { return New(&personal{}, 0) })
	cluster, adapters := []*rsm.Node{c.Node("a"), c.Node("b"), c.Node("c")}, []*Adapter{c.State("a"), c.State("b"), c.State("c")}
	began := time.Now()
	var callers sync.WaitGroup
	for i := range 60 {
		callers.Go(func() {
			a, data := adapters[i%3], fmt.Sprint(i)
			call := a.NewCall(raft.Log{Data: []byte(data), Extensions: []byte("x" + data)}, 0)
			defer call.Close()
			if _, err := cluster[i%3].Propose(testkit.Deadline(t), call.Command); err != nil {
				t.Error(err)
			} else if fsm, got := call.Response().(func() (*personal, string))(); fsm != a.fsm || got != data {
				t.Errorf("the caller of %s got the response to %s, or another node's", data, got)
			}
		})
	}
	callers.Wait()
	var first []recorder.Entry
	for i, node := range cluster {
		testkit.Must(t, node.Read(testkit.Deadline(t), func() {}))
		entries := adapters[i].fsm.(*personal).Entries()
		if i == 0 {
			first = entries
		}
		want(t, "the logs", entries, first)
		want(t, "the calls that wait", adapters[i].waiting(), 0)
	}
	want(t, "the number of logs", len(first), 60)
	for i, e := range first {
		if e.Index != uint64(i+1) || e.Term != 1 || e.Extensions != "x"+e.Data || e.AppendedAt.Before(began) {
			t.Errorf("log %d is %+v", i+1, e)
		}
	}
}

func TestTermsCountFencesThroughASnapshot(t *testing.T) {
	a := New(&recorder.FSM{}, 0)
	for _, fence := range []uint64{0, 900, 900, 0, 950} {
		commit(a, a.NewCall(command("x"), fence))
	}
	fsm := &recorder.FSM{}
	b := New(fsm, 0)
	testkit.Must(t, b.Restore(bytes.NewReader(snapshotOf(t, a))))
	// The last fence is that of a new cluster, restored from a backup.
	commit(b, b.NewCall(command("x"), 950), b.NewCall(command("x"), 3))
	var terms []uint64
	for _, e := range fsm.Entries() {
		terms = append(terms, e.Term)
	}
	want(t, "the terms", terms, []uint64{1, 2, 2, 2, 3, 3, 4})
}

// batching notes the indexes of each batch.
type batching struct {
	recorder.FSM
	batches [][]uint64
	short   bool
}

func (b *batching) ApplyBatch(logs []*raft.Log) (responses []any) {
	var indexes []uint64
	for _, l := range logs {
		indexes, responses = append(indexes, l.Index), append(responses, l.Index)
	}
	if b.batches = append(b.batches, indexes); b.short {
		return nil
	}
	return responses
}

type configured struct {
	recorder.FSM
	stored map[uint64]raft.Configuration
}

func (c *configured) StoreConfiguration(index uint64, conf raft.Configuration) {
	c.stored[index] = conf
}

var oneServer = raft.Configuration{Servers: []raft.Server{{ID: "a", Address: "a:1"}}}

func mixedCalls(a *Adapter) (calls []*Call) {
	for _, l := range []raft.Log{
		command("1"), {Type: raft.LogBarrier}, command("3"),
		{Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(oneServer)}, {Type: raft.LogNoop}, command("6"), command("7"),
	} {
		calls = append(calls, a.NewCall(l, 0))
	}
	commit(a, calls...)
	return calls
}

func TestEachKindOfFSMGetsWhatRaftWouldGiveIt(t *testing.T) {
	batcher := &batching{}
	var responses []any
	for _, c := range mixedCalls(New(batcher, 2)) {
		responses = append(responses, c.Response())
	}
	want(t, "the batches", batcher.batches, [][]uint64{{1, 3}, {4, 6}, {7}})
	want(t, "the responses", responses, []any{uint64(1), nil, uint64(3), uint64(4), nil, uint64(6), uint64(7)})
	want(t, "the calls of Apply", len(batcher.Entries()), 0)

	store := &configured{stored: map[uint64]raft.Configuration{}}
	mixedCalls(New(store, 0))
	want(t, "the configurations", store.stored, map[uint64]raft.Configuration{4: oneServer})
	want(t, "the calls of Apply", len(store.Entries()), 4)
}

func TestACommandProposedDirectlyReachesTheFSM(t *testing.T) {
	fsm := &recorder.FSM{}
	a := New(fsm, 0)
	cut := string(a.NewCall(raft.Log{Extensions: []byte("long")}, 0).Command[:Overhead+1])
	for i, data := range []string{"plain", "", envelopeMagic, envelopeMagic + "\x01", cut} {
		a.Apply(uint64(i+1), []byte(data))
		want(t, "the log", fsm.Entries()[i], recorder.Entry{Index: uint64(i + 1), Term: 1, Data: data})
	}
}

func TestWhatCannotBeAppliedStopsTheNode(t *testing.T) {
	t.Parallel()
	for cmd, text := range map[string]string{"x": "0 responses for 1 logs", envelopeMagic + "\x02": "envelope has version 2"} {
		node, err := rsm.Open(nodes.Founders(t, "a")[0], New(&batching{short: true}, 0))
		testkit.Must(t, err)
		_, err = node.Propose(testkit.Deadline(t), []byte(cmd))
		wantError(t, err, text)
		want(t, "is of a newer format", errors.Is(node.Err(), storage.ErrNewerFormat), cmd != "x")
		wantError(t, errors.Join(node.Close(), node.Err()), text)
	}
}

func TestACallIsAnsweredOnlyByItsOwnCommand(t *testing.T) {
	a := New(&recorder.FSM{}, 0)
	mine, earlier := a.NewCall(command("mine"), 0), New(nil, 0).NewCall(command("from before a restart"), 0)
	commit(a, earlier)
	want(t, "the response", mine.Response(), nil)
	commit(a, mine)
	mine.Close()
	want(t, "the response", string(mine.Response().(*raft.Log).Data), "mine")
}

func TestACallThatIsNeverAnsweredLeavesNothingBehind(t *testing.T) {
	a := New(&recorder.FSM{}, 0)
	givenUp := a.NewCall(command("x"), 0)
	givenUp.Close()
	want(t, "the calls that wait", a.waiting(), 0)
	commit(a, givenUp)
	want(t, "the response", givenUp.Response(), nil)

	// This one comes back in a snapshot, and nobody closes it.
	other := New(&recorder.FSM{}, 0)
	dropped := a.NewCall(command("y"), 0)
	commit(other, dropped)
	testkit.Must(t, a.Restore(bytes.NewReader(snapshotOf(t, other))))
	want(t, "the calls that wait", a.waiting(), 1)
	runtime.KeepAlive(dropped)
	testkit.Await(t, "the call is forgotten", func() bool {
		runtime.GC()
		return a.waiting() == 0
	})
}

func FuzzEnvelope(f *testing.F) {
	f.Add(New(nil, 0).NewCall(raft.Log{Data: []byte("d"), Extensions: []byte("e")}, 7).Command)
	f.Fuzz(func(t *testing.T, cmd []byte) {
		e, err := decodeEnvelope(cmd)
		if err != nil {
			return
		}
		again, err := decodeEnvelope(e.encode())
		testkit.Must(t, err)
		want(t, "the envelope", again, e)
	})
}

func BenchmarkCall(b *testing.B) {
	a, l := New(&batching{}, 0), raft.Log{Type: raft.LogBarrier, Data: make([]byte, 100)}
	for b.Loop() {
		call := a.NewCall(l, 1)
		a.Apply(1, call.Command)
		call.Close()
	}
}
