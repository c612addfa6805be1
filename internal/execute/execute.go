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
	"slices"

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
	held, last      uint64
	audit           log.Audit
	keys            keys
	answers, copies cloner

	// These are reused for each commit.
	spans    []span
	special  []step // the commands that have a key, or that the FSM does not get
	indexes  []uint64
	commands [][]byte
	batched  [][]byte // what a batcher has returned
	ran      int      // how many of commands have given their result
	returned []returned
	volume   uint64
}

// span is the indexes of one bundle's commands, without end.
type span struct{ first, end uint64 }

// step is one command of a commit.
type step struct {
	index uint64
	key   *entry // nil if it has none
	run   bool   // the FSM gets it
	fence error  // unless nil, why no replica applies it
}

// returned is a result that is not empty, and its checksum when the FSM returned it.
type returned struct {
	result []byte
	sum    uint64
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

// Roughly what a store keeps beside the bytes of commands. A special command may have a key and a term.
const slotOverhead, bundleOverhead, commandOverhead, specialOverhead = 128, 41, 3, 24

// Durable reports whether the FSM keeps its own state on disk.
func (m *Machine) Durable() bool {
	_, is := m.fsm.(durable)
	return is
}

// Volume returns about how many bytes of the log the last Apply has taken.
func (m *Machine) Volume() uint64 { return m.volume }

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
	special := m.special
	for i, sp := range m.spans {
		own := bundles[i].Own != 0
		for index := sp.first; index < sp.end; index++ {
			var result []byte
			var err error
			if len(special) > 0 && special[0].index == index {
				result, err = m.take(&special[0])
				special = special[1:]
			} else {
				result = m.next()
			}
			if m.audit.Index = index; index <= skipUpTo {
				restartAudit(&m.audit)
			}
			if own {
				answer(i, index, m.answers.clone(result), err)
			}
		}
	}
	if m.overwritten() {
		restartAudit(&m.audit)
	}
	if h, ok := m.fsm.(hasher); ok && m.audit.Index > skipUpTo {
		m.audit.Sum += mix(^m.audit.Index, h.StateHash())
	}
	clear(m.special)
	clear(m.commands)
	clear(m.returned)
	m.batched = nil
	return nil
}

// take returns the outcome of a special command.
func (m *Machine) take(s *step) ([]byte, error) {
	switch {
	case s.run:
		result := m.next()
		m.keys.keep(s.key, result)
		return result, nil
	case s.fence != nil:
		return nil, s.fence
	case s.key != nil && s.key.known:
		return s.key.result, nil
	}
	return nil, ErrResultLost
}

// plan sorts out which commands the FSM is to get.
func (m *Machine) plan(bundles []log.Bundle) {
	m.spans, m.special, m.volume = m.spans[:0], m.special[:0], slotOverhead
	indexes, commands := m.indexes[:0], m.commands[:0]
	for _, b := range bundles {
		var sp span
		for index, c := range b.Commands() {
			if sp.end == 0 {
				sp.first = index
			}
			sp.end, m.volume = index+1, m.volume+uint64(commandOverhead+len(c.Data))
			if c.Term == 0 && c.Key == (log.Key{}) && index > m.held {
				m.last = index
			} else if !m.planSpecial(index, c.Key, term.Judge(c.Term, b.Term)) {
				continue
			}
			indexes, commands = append(indexes, index), append(commands, c.Data)
		}
		m.spans, m.volume = append(m.spans, sp), m.volume+bundleOverhead
	}
	m.indexes, m.commands = indexes, commands
}

// planSpecial reports whether the FSM is to get a command.
func (m *Machine) planSpecial(index uint64, key log.Key, fence error) bool {
	s, fresh := step{index: index, fence: fence}, fence == nil
	// A fenced command does not use up its key. If that is in use, "not applied" would
	// mislead a caller that is trying again.
	if key != (log.Key{}) && (fresh || m.keys.has(key)) {
		s.key, fresh = m.keys.enter(key)
		s.fence = nil
	}
	if fresh {
		m.last, s.run = index, index > m.held
	}
	m.special, m.volume = append(m.special, s), m.volume+specialOverhead
	return s.run
}

// start gives the FSM commands of its own, and runs them all if it takes batches.
// The originals are part of a batch that is still being stored and sent to peers.
func (m *Machine) start() error {
	m.ran, m.returned = 0, m.returned[:0]
	if len(m.commands) == 0 {
		return nil
	}
	m.held = m.last
	m.copies.cloneAll(m.commands)
	if b, ok := m.fsm.(batcher); ok {
		if m.batched = b.ApplyBatch(m.indexes, m.commands); len(m.batched) != len(m.commands) {
			return fmt.Errorf("the FSM's ApplyBatch gave %d results for %d commands", len(m.batched), len(m.commands))
		}
	}
	return nil
}

// next audits and returns the result of the next command, which it applies unless
// start has. The bytes are the FSM's, and are valid only until its next call.
func (m *Machine) next() (result []byte) {
	index := m.indexes[m.ran]
	if m.batched != nil {
		result = m.batched[m.ran]
	} else {
		result = m.fsm.Apply(index, m.commands[m.ran])
	}
	m.ran++
	var sum uint64 // which is also the checksum of an empty result
	if len(result) > 0 {
		if sum = checksum(result); m.batched == nil && m.ran < len(m.commands) {
			m.returned = append(m.returned, returned{result, sum})
		}
	}
	m.audit.Sum += mix(index, sum)
	return result
}

// overwritten reports whether the FSM has reused the memory of a result within
// this slot. Such a slot must be left out of the audit. A peer of the first
// release sums up the results only at the end of the slot, so it would take this
// replica for one that has diverged.
func (m *Machine) overwritten() bool {
	return slices.ContainsFunc(m.returned, func(r returned) bool { return checksum(r.result) != r.sum })
}

// Running returns the first and last index of what the FSM was last given. It
// is for reporting a panic.
func (m *Machine) Running() (first, last uint64) {
	if len(m.indexes) == 0 {
		return m.held, m.held
	}
	if _, ok := m.fsm.(batcher); !ok && m.ran < len(m.indexes) {
		return m.indexes[m.ran], m.indexes[m.ran]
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
