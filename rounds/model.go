// Package rounds is the Heard-Of model of distributed computing.
//
// Processes run in rounds. In each, a process sends messages computed from its
// state, hears some of the others (its heard-of set), and computes its next
// state from what it heard. Crashes, loss and delay all appear as smaller
// heard-of sets; corruption appears as a message that differs from the one sent.
//
// Write an algorithm as a [Spec] with your own state and message types and pass
// it to [Define]. A [LockStep] runs all its processes round by round. A [Driver]
// runs one process on an asynchronous network. Both call the same functions.
//
// The package has no goroutines, clock, I/O or randomness.
package rounds

import (
	"bytes"
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"

	"github.com/heardof/heardof/internal/codec"
)

// Value is what processes agree on. In the replicated log it is the digest of a
// batch of commands. The zero Value is the default value, and the log's no-op.
type Value [32]byte

// Compare orders values: it returns -1, 0 or 1 as v is below, equal to or above w.
func (v Value) Compare(w Value) int { return bytes.Compare(v[:], w[:]) }

// MarshalBinary returns v's own bytes. It spares msgpack its slow way with arrays.
func (v *Value) MarshalBinary() ([]byte, error) { return v[:], nil }

func init() { codec.Verbatim[Value]() }

// UnmarshalBinary sets v to the bytes that MarshalBinary returned.
func (v *Value) UnmarshalBinary(data []byte) error {
	if len(data) != len(v) {
		return fmt.Errorf("a value has %d bytes, not %d", len(v), len(data))
	}
	*v = Value(data)
	return nil
}

// String abbreviates v. Value{} is "v0" and Value{1} is "v1".
func (v Value) String() string {
	if v == (Value{v[0]}) {
		return "v" + strconv.Itoa(int(v[0]))
	}
	return fmt.Sprintf("%x", v[:4])
}

// Option is a Value or nothing. The zero Option is nothing.
type Option struct {
	Value Value
	Valid bool
}

// Some returns the Option that holds v.
func Some(v Value) Option { return Option{Value: v, Valid: true} }

// String returns the value's abbreviation, or "?" for nothing.
func (o Option) String() string {
	if !o.Valid {
		return "?"
	}
	return o.Value.String()
}

// Process numbers one of N processes, from 0 to N-1.
type Process int

// MaxProcesses is the largest N.
const MaxProcesses = 64

// Set is a set of processes, one bit each.
type Set uint64

// Everyone returns the set of all n processes.
func Everyone(n int) Set { return Set(1)<<n - 1 }

// Has reports whether p is in s.
func (s Set) Has(p Process) bool { return s>>p&1 != 0 }

// With returns s with p added.
func (s Set) With(p Process) Set { return s | 1<<p }

// Len returns the number of processes in s.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the processes of s in rising order.
func (s Set) All() iter.Seq[Process] {
	return func(yield func(Process) bool) {
		for rest := uint64(s); rest != 0; rest &= rest - 1 {
			if !yield(Process(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}

// String lists the processes of s, as in "{0,2}".
func (s Set) String() string {
	var names []string
	for p := range s.All() {
		names = append(names, strconv.Itoa(int(p)))
	}
	return "{" + strings.Join(names, ",") + "}"
}

// Context tells a process where it stands.
type Context struct {
	Self Process
	// Coordinator is whom Self takes for this phase's coordinator. Others may
	// disagree. It means nothing to an uncoordinated algorithm.
	Coordinator Process
	// Round counts from 0 across phases. Phase is Round divided by the number
	// of rounds in a phase.
	Round, Phase uint64
}

// Mailbox holds what one process heard in one round, at most one message from
// each sender. It is valid only during the call that receives it.
type Mailbox[M comparable] struct{ inbox []Message }

// From returns the message heard from p, if any.
func (b Mailbox[M]) From(p Process) (M, bool) {
	if p < 0 || int(p) >= len(b.inbox) {
		var none M
		return none, false
	}
	m, ok := b.inbox[p].typed.(M)
	return m, ok
}

// All yields each sender heard and its message, in the senders' order.
func (b Mailbox[M]) All() iter.Seq2[Process, M] {
	return func(yield func(Process, M) bool) {
		for p, boxed := range b.inbox {
			if m, ok := boxed.typed.(M); ok && !yield(Process(p), m) {
				return
			}
		}
	}
}

// Len returns the number of senders heard.
func (b Mailbox[M]) Len() int {
	n := 0
	for range b.All() {
		n++
	}
	return n
}

// Count returns the number of senders whose message equals m.
func (b Mailbox[M]) Count(m M) int {
	n := 0
	for _, other := range b.All() {
		if other == m {
			n++
		}
	}
	return n
}
