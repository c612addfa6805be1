package adapter

import (
	"crypto/rand"
	"encoding/binary"
	"runtime"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// ticket names a Call in its command, so that the FSM's response finds its caller.
type ticket struct {
	// origin is random for each Adapter. Otherwise a command of another node, or one
	// from before a restart, would answer a Call with the same number.
	origin uint64
	number uint64
}

// calls are the Calls whose commands may yet be applied here.
type calls struct {
	origin uint64

	mu      sync.Mutex
	last    uint64
	waiting map[uint64]*any // by number: where the response goes
}

func (c *calls) init() {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	c.origin, c.waiting = binary.BigEndian.Uint64(b[:])|1, map[uint64]*any{}
}

func (c *calls) enter(response *any) ticket {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last++
	c.waiting[c.last] = response
	return ticket{c.origin, c.last}
}

func (c *calls) forget(number uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, number)
}

func (c *calls) answer(tickets []ticket, responses []any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, t := range tickets {
		if response := c.waiting[t.number]; response != nil && t.origin == c.origin {
			*response = responses[i]
			delete(c.waiting, t.number)
		}
	}
}

// Call is a command, and the place for the FSM's response to it. Its methods are
// safe for concurrent use.
type Call struct {
	// Command is to be proposed once, through the Adapter's own node. Set it to nil
	// afterwards if the Call is kept for long.
	Command []byte

	calls    *calls
	number   uint64
	response *any // apart from the Call, so that the table does not keep the Call alive
	cleanup  runtime.Cleanup
}

// NewCall copies the Type, Data and Extensions of l into a command, whose AppendedAt
// is now. A raft.LogBarrier or raft.LogNoop takes an index, and does not reach the
// FSM. The Data of a raft.LogConfiguration must come from raft.EncodeConfiguration.
//
// The fence must be the Term of the rsm.Proposal: one from Lead, or zero. The first
// command under a new fence begins a new raft term, so a new leader should send a
// raft.LogNoop, as it does in raft.
func (a *Adapter) NewCall(l raft.Log, fence uint64) *Call {
	c := &Call{calls: &a.calls, response: new(any)}
	t := a.calls.enter(c.response)
	l.AppendedAt = time.Now()
	e := envelopeOf(&l, fence, t)
	c.Command, c.number = e.encode(), t.number
	// raft's users need not wait for a future, so a Call may be dropped unclosed.
	c.cleanup = runtime.AddCleanup(c, a.calls.forget, t.number)
	return c
}

// Response returns the very value that this node's FSM returned for the command. It
// is there by the time that the proposal succeeds. It stays nil if the command fails,
// or reaches this node within a snapshot, which the node reports as rsm.ErrResultLost.
func (c *Call) Response() any {
	c.calls.mu.Lock()
	defer c.calls.mu.Unlock()
	return *c.response
}

// Close stops waiting for a response, and keeps one that has come. Call it when the
// proposal has ended in any way.
func (c *Call) Close() {
	c.cleanup.Stop()
	c.calls.forget(c.number)
}
