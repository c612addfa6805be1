// Package adapter runs a raft.FSM as the FSM of an rsm.Node.
//
// To send a command, make a [Call], propose its Command through the node, and when
// that has succeeded take the Call's Response:
//
//	call := a.NewCall(raft.Log{Data: data}, fence)
//	defer call.Close()
//	_, err := node.Propose(ctx, call.Command)
//	response := call.Response()
//
// The node keeps raft's rules for an FSM. Apply, Snapshot and Restore are called
// one at a time. Persist and Release run on another goroutine, beside Apply but
// never beside Restore. One thing differs: the node applies its stored log during
// rsm.Open, and raft only after NewRaft has returned.
package adapter

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// defaultMaxBatch is raft's default for MaxAppendEntries.
const defaultMaxBatch = 64

// Adapter is an rsm.FSM around a raft.FSM. It serves one node.
type Adapter struct {
	fsm      raft.FSM
	maxBatch int
	used     bool // the FSM has been given a log or a snapshot
	calls    calls

	skipRestore atomic.Bool
	noted       chan struct{}

	mu       sync.Mutex
	snapshot position
	// These two are written only by the node's calls, which need no lock to read them.
	at    position
	notes Notes
}

var _ rsm.BatchFSM = (*Adapter)(nil)

// position is the adapter's own part of the replicated state.
//
// The Term of a raft.Log counts fences: it rises by one at each command whose fence,
// a term from rsm's Lead, differs from the last. So it goes on from an imported log
// or a restored backup, where a new cluster's own terms would start again.
type position struct {
	Index uint64 // of the last command
	Term  uint64 // of that command
	Fence uint64 // the last that was not zero
}

func (p position) next(index, fence uint64) position {
	if fence != 0 && fence != p.Fence {
		p.Term, p.Fence = p.Term+1, fence
	}
	p.Index, p.Term = index, max(p.Term, 1)
	return p
}

// New returns an Adapter that gives a raft.BatchingFSM at most maxBatch logs at a
// time, as raft's MaxAppendEntries does. Zero means raft's default.
func New(fsm raft.FSM, maxBatch int) *Adapter {
	a := &Adapter{fsm: fsm, maxBatch: cmp.Or(max(maxBatch, 0), defaultMaxBatch), noted: make(chan struct{}, 1)}
	a.calls.init()
	return a
}

// Applied returns the index and term of the last command that has been applied, or
// zeros. It is safe for concurrent use, and the FSM may call it.
func (a *Adapter) Applied() (index, term uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.at.Index, a.at.Term
}

func (a *Adapter) moveTo(at position) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.at = at
}

// Apply implements rsm.FSM.
func (a *Adapter) Apply(index uint64, cmd []byte) []byte {
	return a.ApplyBatch([]uint64{index}, [][]byte{cmd})[0]
}

// ApplyBatch implements rsm.BatchFSM. Every result is empty, so replicas compare
// nothing: raft lets an FSM answer differently on each node, and with any Go value.
//
// It panics, which stops the node, at an envelope of a later release. To skip that
// command would make this replica differ from those that can read it.
func (a *Adapter) ApplyBatch(indexes []uint64, cmds [][]byte) [][]byte {
	at, logs, tickets := a.at, make([]*raft.Log, len(cmds)), make([]ticket, len(cmds))
	notes, noted := a.notes, false
	for i, cmd := range cmds {
		e, err := decodeEnvelope(cmd)
		if err != nil {
			panic(fmt.Errorf("the command at index %d: %w", indexes[i], err))
		}
		at = at.next(indexes[i], e.term)
		logs[i], tickets[i] = e.log(at.Index, at.Term), e.ticket
		noted = notes.take(logs[i]) || noted
	}
	a.calls.answer(tickets, a.apply(logs))
	a.moveTo(at)
	if noted {
		a.note(notes)
	}
	return make([][]byte, len(cmds))
}

// apply gives the FSM those logs that raft would, in the way that raft would. It
// returns a response for each log.
func (a *Adapter) apply(logs []*raft.Log) []any {
	a.used = true
	responses := make([]any, len(logs))
	if batcher, ok := a.fsm.(raft.BatchingFSM); ok {
		a.applyBatches(batcher, logs, responses)
		return responses
	}
	store, _ := a.fsm.(raft.ConfigurationStore)
	for i, l := range logs {
		switch {
		case l.Type == raft.LogCommand:
			responses[i] = a.fsm.Apply(l)
		case l.Type == raft.LogConfiguration && store != nil:
			store.StoreConfiguration(l.Index, raft.DecodeConfiguration(l.Data))
		}
	}
	return responses
}

func (a *Adapter) applyBatches(fsm raft.BatchingFSM, logs []*raft.Log, responses []any) {
	var sent []int
	for i, l := range logs {
		if ReachesFSM(l.Type) {
			sent = append(sent, i)
		}
	}
	for positions := range slices.Chunk(sent, a.maxBatch) {
		batch := make([]*raft.Log, len(positions))
		for i, p := range positions {
			batch[i] = logs[p]
		}
		got := fsm.ApplyBatch(batch)
		if len(got) != len(positions) {
			panic(fmt.Errorf("ApplyBatch gave %d responses for %d logs", len(got), len(positions)))
		}
		for i, p := range positions {
			responses[p] = got[i]
		}
	}
}

// ReachesFSM reports whether raft shows logs of a type to any kind of FSM.
func ReachesFSM(t raft.LogType) bool { return t == raft.LogCommand || t == raft.LogConfiguration }
