package kv

import (
	"bytes"
	"hash/crc32"
	"slices"
)

// Op is what a command does.
type Op string

// The operations.
const (
	Put    Op = "put"
	Delete Op = "delete"
	Incr   Op = "incr"
	// BeginTerm fences the commands of all terms before its own.
	BeginTerm Op = "term"
)

// Command is one write. Commands stay in the log, so the tags never change.
type Command struct {
	Op          Op     `codec:"op"`
	Key         string `codec:"key"`
	Value       []byte `codec:"-"`
	IfMatch     *Match `codec:"if,omitempty"`
	IfNoneMatch *Match `codec:"unless,omitempty"`
	// Term is set only in a sharded store.
	Term *Term `codec:"term,omitempty"`
}

// Match is a test of the index at which a key was last written.
type Match struct {
	Any     bool     `codec:"any"`
	Indexes []uint64 `codec:"indexes"`
}

// Holds reports whether the key exists and has one of m's indexes.
func (m *Match) Holds(e Entry, exists bool) bool {
	return exists && (m.Any || slices.Contains(m.Indexes, e.Index))
}

// Refusal is why a command changed nothing.
type Refusal string

// The refusals.
const (
	UnknownCommand  Refusal = "unknown_command"
	ConditionFailed Refusal = "condition_failed"
	NotANumber      Refusal = "not_a_number"
	Overflow        Refusal = "overflow"
	Fenced          Refusal = "fenced"
	UnknownTerm     Refusal = "unknown_term"
)

// Result is the answer to a command.
type Result struct {
	Refusal Refusal `codec:"refusal,omitempty"`
	Index   uint64  `codec:"index,omitempty"`
	Count   int64   `codec:"count,omitempty"`
	// Checksum is the command's.
	Checksum uint32 `codec:"sum"`
}

// Answers reports whether r is the result of this encoded command. It is not if
// the command's idempotency key had been used for another.
func (r Result) Answers(cmd []byte) bool { return r.Checksum == crc32.ChecksumIEEE(cmd) }

// Placeholder returns an encoded command that only takes up an idempotency key.
// Every release must refuse it as unknown.
func Placeholder() []byte { return Command{Op: "placeholder"}.Encode() }

// IsPlaceholder reports whether r is the result of a Placeholder.
func (r Result) IsPlaceholder() bool { return r.Refusal == UnknownCommand && r.Answers(Placeholder()) }

// Encode returns the command as Apply takes it.
func (c Command) Encode() []byte { return encode(c, c.Value) }

// DecodeResult reads what Apply returned.
func DecodeResult(data []byte) (r Result, err error) {
	_, err = decode(bytes.NewReader(data), &r)
	return r, err
}
