// Package execute applies committed commands to a user's state machine.
//
// It keeps what every replica must keep beside that state: the idempotency keys
// and the running audit. It has no goroutines or clock, so the node and the
// simulator run the same code.
package execute

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/log"
)

// FSM and the optional interfaces are documented in package rsm.
type FSM interface {
	Apply(index uint64, cmd []byte) []byte
	Snapshot() (io.WriterTo, error)
	Restore(r io.Reader) error
}

type (
	durable interface{ AppliedIndex() uint64 }
	batcher interface {
		ApplyBatch(indexes []uint64, cmds [][]byte) [][]byte
	}
	hasher    interface{ StateHash() uint64 }
	versioned interface{ FSMVersion() uint64 }
)

// ErrResultLost means that a command has been applied, but its result is not known here.
var ErrResultLost = errors.New("the command has been applied, but its result is no longer known")

// Machine is one replica's state machine. It is not safe for concurrent use.
type Machine struct {
	fsm     FSM
	version uint64
	// distrusted says that the next Restore must reach the FSM, whatever it holds.
	distrusted bool
	// held is the last command that the FSM holds, and last the one that it
	// should hold by the commits so far. An FSM that outlived the log's memory
	// is ahead, and is spared the commands that it has.
	held, last uint64
	audit      log.Audit
	keys       keys
	answers    block

	// These are reused for each commit.
	steps    []step
	indexes  []uint64
	commands [][]byte
	results  [][]byte
	sums     []uint64 // of the results, as they were returned
}

// step is one command of a commit.
type step struct {
	bundle int
	index  uint64
	key    *entry // nil if it has none
	run    bool   // the FSM gets it
	fence  error  // unless nil, why no replica applies it
}

// New returns a Machine at the start of the log.
func New(fsm FSM) *Machine {
	m := &Machine{fsm: fsm}
	if d, ok := fsm.(durable); ok {
		m.held = d.AppliedIndex()
	}
	if v, ok := fsm.(versioned); ok {
		m.version = v.FSMVersion()
	}
	return m
}

// Rewind goes back to the start of the same log. The FSM keeps its state.
func (m *Machine) Rewind() {
	*m = Machine{fsm: m.fsm, version: m.version, held: m.held, keys: m.keys.emptied()}
}

// Distrust says that the FSM may hold commands of another log. The next Restore
// replaces its state even if that seems to be the later one.
func (m *Machine) Distrust() { m.distrusted = true }

// Version returns the FSM's version, or zero if it has none.
func (m *Machine) Version() uint64 { return m.version }

// Ahead reports whether the FSM holds commands that have not been committed here.
func (m *Machine) Ahead() bool { return m.held > m.last }

// Index returns the index of the last command that the state reflects.
func (m *Machine) Index() uint64 { return max(m.audit.Index, m.held) }

// Audit returns the running sum.
func (m *Machine) Audit() log.Audit { return m.audit }

// Apply carries out the commands of one slot. For each command of this replica's
// own bundles, in order, it calls answer with the bundle's position, the command's index,
// and a result that the receiver may keep and change. The error is [ErrResultLost], or else says
// why the command's term has kept it from being applied.
func (m *Machine) Apply(bundles []log.Bundle, answer func(bundle int, index uint64, result []byte, err error)) error {
	skipUpTo := m.held
	m.plan(bundles)
	if err := m.start(); err != nil {
		return err
	}
	for _, s := range m.steps {
		var result []byte
		var err error
		switch {
		case s.run:
			result = m.next()
			m.keys.keep(s.key, result)
		case s.fence != nil:
			err = s.fence
		case s.key != nil && s.key.known:
			result = s.key.result
		default:
			err = ErrResultLost
		}
		if m.audit.Index = s.index; s.index <= skipUpTo {
			restartAudit(&m.audit)
		}
		if bundles[s.bundle].Own != 0 {
			answer(s.bundle, s.index, m.answers.clone(result), err)
		}
	}
	if m.overwritten() {
		restartAudit(&m.audit)
	}
	if h, ok := m.fsm.(hasher); ok && m.audit.Index > skipUpTo {
		m.audit.Sum += mix(^m.audit.Index, h.StateHash())
	}
	clear(m.steps)
	clear(m.commands)
	clear(m.results)
	return nil
}

// plan sorts out which commands the FSM is to get.
func (m *Machine) plan(bundles []log.Bundle) {
	m.steps, m.indexes, m.commands = m.steps[:0], m.indexes[:0], m.commands[:0]
	for i, b := range bundles {
		for index, c := range b.Commands() {
			s := step{bundle: i, index: index, fence: term.Judge(c.Term, b.Term)}
			fresh := s.fence == nil
			// A fenced command does not use up its key. If that is in use, "not applied" would
			// mislead a caller that is trying again.
			if c.Key != (log.Key{}) && (fresh || m.keys.has(c.Key)) {
				s.key, fresh = m.keys.enter(c.Key)
				s.fence = nil
			}
			if fresh {
				m.last, s.run = index, index > m.held
			}
			if m.steps = append(m.steps, s); s.run {
				m.indexes, m.commands = append(m.indexes, index), append(m.commands, c.Data)
			}
		}
	}
}

// start gives the FSM commands of its own, and runs them all if it takes batches.
// The originals are part of a batch that is still being stored and sent to peers.
func (m *Machine) start() error {
	m.results, m.sums = m.results[:0], m.sums[:0]
	if len(m.commands) == 0 {
		return nil
	}
	m.held = m.last
	cloneAll(m.commands)
	if b, ok := m.fsm.(batcher); ok {
		m.results = append(m.results, b.ApplyBatch(m.indexes, m.commands)...)
		if len(m.results) != len(m.commands) {
			return fmt.Errorf("the FSM's ApplyBatch gave %d results for %d commands", len(m.results), len(m.commands))
		}
	}
	return nil
}

// next audits and returns the result of the next command, which it applies unless
// start has. The bytes are the FSM's, and are valid only until its next call.
func (m *Machine) next() []byte {
	i := len(m.sums)
	if i == len(m.results) {
		m.results = append(m.results, m.fsm.Apply(m.indexes[i], m.commands[i]))
	}
	m.sums = append(m.sums, checksum(m.results[i]))
	m.audit.Sum += mix(m.indexes[i], m.sums[i])
	return m.results[i]
}

// overwritten reports whether the FSM has reused the memory of a result within
// this slot. Such a slot must be left out of the audit. A peer of the first
// release sums up the results only at the end of the slot, so it would take this
// replica for one that has diverged.
func (m *Machine) overwritten() bool {
	if _, ok := m.fsm.(batcher); ok {
		return false
	}
	for i := range len(m.results) - 1 {
		if checksum(m.results[i]) != m.sums[i] {
			return true
		}
	}
	return false
}

// Running returns the first and last index of what the FSM was last given. It
// is for reporting a panic.
func (m *Machine) Running() (first, last uint64) {
	if len(m.indexes) == 0 {
		return m.held, m.held
	}
	if _, ok := m.fsm.(batcher); !ok && len(m.results) < len(m.indexes) {
		return m.indexes[len(m.results)], m.indexes[len(m.results)]
	}
	return m.indexes[0], m.indexes[len(m.indexes)-1]
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(result []byte) uint64 {
	return uint64(len(result))<<32 | uint64(crc32.Checksum(result, castagnoli))
}

// mix hashes two numbers. Replicas compare the sums, so it must never change.
func mix(a, b uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	h := (a*odd ^ b) * odd
	return (h ^ h>>32) * odd
}
