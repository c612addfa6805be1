package main

import (
	"fmt"
	"time"

	"github.com/anishathalye/porcupine"
)

type verb string

const (
	get       verb = "get"
	put       verb = "put"
	swap      verb = "cas"
	increment verb = "incr"
	erase     verb = "delete"
	// lead is in every key's history, and says that a term has begun.
	lead verb = "lead"
)

type outcome string

const (
	done     outcome = "ok"
	rejected outcome = "condition failed"
	// fenced says that a later term than the write's had begun.
	fenced  outcome = "fenced"
	unknown outcome = "unknown"
	// unapplied is a node's promise that a write never takes effect.
	unapplied outcome = "not applied"
	// unserved is a read with no result, or any request for which no connection was made.
	unserved outcome = "not served"
)

// value is a number with leading zeros, so that one key takes both large
// values and increments.
type value struct {
	Number int64
	Zeros  int `json:",omitempty"`
}

// entry is what a key holds. The zero entry is a missing key.
type entry struct {
	Exists bool   `json:",omitempty"`
	Value  value  `json:",omitzero"`
	ETag   uint64 `json:",omitempty"`
}

func (e entry) String() string {
	switch {
	case !e.Exists:
		return "none"
	case e.ETag == 0:
		return fmt.Sprintf("%d@?", e.Value.Number)
	default:
		return fmt.Sprintf("%d@%d", e.Value.Number, e.ETag)
	}
}

type request struct {
	Verb verb
	// Value is what put and swap write, and Expect what swap must find.
	Value  value `json:",omitzero"`
	Expect entry `json:",omitzero"`
	// Once is the idempotency key, if there is one.
	Once string `json:",omitempty"`
	// Term, unless zero, fences a write.
	Term uint64 `json:",omitempty"`
	// MaxAge or MinIndex makes a get a bounded read. MinIndex is that of a put or a swap of the same key.
	MaxAge   time.Duration `json:",omitempty"`
	MinIndex uint64        `json:",omitempty"`
	// MinETag is that of the write at MinIndex. In a sharded cluster the two differ.
	MinETag uint64 `json:",omitempty"`
}

type answer struct {
	Outcome outcome
	// Entry is what the key holds after a request that is done.
	Entry entry `json:",omitzero"`
	// Term is what lead has given. Index is that of a write, or one by which the term had begun.
	Term, Index uint64 `json:",omitempty"`
}

// conclusive reports whether the state machine has given the answer.
func (a answer) conclusive() bool {
	return a.Outcome == done || a.Outcome == rejected || a.Outcome == fenced
}

// state is one key. After a write that got no answer its ETag is zero until
// somebody sees it, and is known only to be above floor.
type state struct {
	entry
	floor uint64 // the last ETag that was known
	term  uint64 // the cluster is in this one, or a later one
}

// mayHold reports whether e could be the entry.
func (s state) mayHold(e entry) bool {
	if s.Exists && s.ETag == 0 {
		return e.Exists && e.Value == s.Value && e.ETag > s.floor
	}
	return e == s.entry
}

func (s state) holding(e entry) state { return state{e, max(s.floor, e.ETag), s.term} }

// step is the sequential specification of one key. A write whose outcome is
// unknown never returns, so to have no effect is to come after all the rest.
func (s state) step(q request, a answer) (legal bool, next state) {
	switch {
	case q.Verb == lead:
		s.term = max(s.term, a.Term)
		return true, s
	case a.Outcome == fenced:
		// No client need have been given the later term.
		s.term = max(s.term, q.Term+1)
		return q.Term != 0, s
	case q.Term != 0 && q.Term < s.term:
		return a.Outcome == unknown, s
	}
	s.term = max(s.term, q.Term)
	return s.apply(q, a)
}

// apply is step for a request that is not fenced.
func (s state) apply(q request, a answer) (legal bool, next state) {
	written := entry{Exists: true, Value: q.Value}
	switch q.Verb {
	case get:
		return s.mayHold(a.Entry) && s.floor >= max(q.MinIndex, q.MinETag), s.holding(a.Entry)
	case erase:
		return a.Outcome != rejected, s.holding(entry{})
	case increment:
		written.Value = value{Number: s.Value.Number + 1}
	case swap:
		if a.Outcome == rejected {
			return s.entry != q.Expect, s
		}
		if !s.mayHold(q.Expect) {
			return a.Outcome == unknown, s
		}
		s = s.holding(q.Expect)
	}
	if a.Outcome == unknown {
		return true, s.holding(written)
	}
	written.ETag = a.Entry.ETag
	return a.Entry == written && written.ETag > s.floor, s.holding(written)
}

func describe(q request, a answer) string {
	call, result := string(q.Verb), string(a.Outcome)
	switch q.Verb {
	case lead:
		return fmt.Sprint("term ", a.Term)
	case put:
		call = fmt.Sprintf("put %d", q.Value.Number)
	case swap:
		call = fmt.Sprintf("cas %v to %d", q.Expect, q.Value.Number)
	}
	switch {
	case q.Term != 0:
		call += fmt.Sprint(" in term ", q.Term)
	case q.MaxAge != 0:
		call += fmt.Sprint(" within ", q.MaxAge)
	case q.MinIndex != 0:
		call += fmt.Sprint(" after ", q.MinIndex)
	}
	if a.Outcome == done {
		result = a.Entry.String()
	}
	return call + " → " + result
}

var model = porcupine.Model{
	Init:                      func() any { return state{} },
	Step:                      func(s, q, a any) (bool, any) { return s.(state).step(q.(request), a.(answer)) },
	DescribeOperation:         func(q, a any) string { return describe(q.(request), a.(answer)) },
	DescribeState:             func(s any) string { return s.(state).String() },
	DescribeOperationMetadata: func(tries any) string { return fmt.Sprint(tries) },
}
