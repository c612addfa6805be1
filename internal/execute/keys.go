package execute

import (
	"bytes"
	"cmp"

	"github.com/heardof/heardof/log"
)

const (
	// KeyWindow is how many keys are remembered. It decides what is applied, so
	// it is part of the protocol.
	KeyWindow = 1 << 18
	// ResultBytes is how much of their results is kept, the newest first.
	ResultBytes = 32 << 20
)

// keys are the latest idempotency keys, in the order of their first use. Only
// that order decides when one expires, never a clock or the size of a result.
type keys struct {
	byKey   map[log.Key]*entry
	order   []*entry
	trimmed int // the first so many have had their results dropped
	bytes   int
	window  int // zero means KeyWindow
}

type entry struct {
	key     log.Key
	known   bool // the result is
	dropped bool // and none may be added
	result  []byte
}

// NarrowKeys has a new Machine remember fewer keys than [KeyWindow], so that a
// simulated run sees them expire. All Machines of a cluster need the same window.
func (m *Machine) NarrowKeys(window int) { m.keys.window = window }

// emptied returns a table with the same window and no keys.
func (k *keys) emptied() keys { return keys{window: k.window} }

func (k *keys) has(key log.Key) bool { return k.byKey[key] != nil }

// enter returns the entry of a key, and whether it is new.
func (k *keys) enter(key log.Key) (e *entry, fresh bool) {
	if e := k.byKey[key]; e != nil {
		return e, false
	}
	if k.byKey == nil {
		k.byKey = map[log.Key]*entry{}
	}
	if len(k.order) == cmp.Or(k.window, KeyWindow) {
		oldest := k.order[0]
		k.drop(oldest)
		delete(k.byKey, oldest.key)
		k.order[0], k.order, k.trimmed = nil, k.order[1:], max(k.trimmed-1, 0)
	}
	e = &entry{key: key}
	k.byKey[key], k.order = e, append(k.order, e)
	return e, true
}

// keep stores a copy of a result, if it has a key and there can be room.
func (k *keys) keep(e *entry, result []byte) {
	if e == nil || e.dropped || len(result) > ResultBytes {
		return
	}
	e.known, e.result = true, bytes.Clone(result)
	for k.bytes += len(result); k.bytes > ResultBytes; k.trimmed++ {
		k.drop(k.order[k.trimmed])
	}
}

func (k *keys) drop(e *entry) {
	k.bytes -= len(e.result)
	e.known, e.dropped, e.result = false, true, nil
}
