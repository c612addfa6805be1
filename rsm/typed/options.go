package typed

import (
	"fmt"

	"github.com/heardof/heardof/rsm"
)

// withOptions returns m with just those optional methods that its FSM has. A
// method set is fixed at compile time, so each combination needs a type.
func (m *machine[C, R]) withOptions() rsm.FSM {
	fsm, isBatch := m.fsm.(BatchFSM[C, R])
	h, isHashed := m.fsm.(hasher)
	d, isDurable := m.fsm.(durable)
	b := batching[C, R]{m, fsm}
	switch {
	case isBatch && isDurable && isHashed:
		return struct {
			rsm.VersionedFSM
			batcher
			durable
			hasher
		}{m, b, d, h}
	case isBatch && isDurable:
		return struct {
			rsm.VersionedFSM
			batcher
			durable
		}{m, b, d}
	case isBatch && isHashed:
		return struct {
			rsm.VersionedFSM
			batcher
			hasher
		}{m, b, h}
	case isDurable && isHashed:
		return struct {
			rsm.VersionedFSM
			durable
			hasher
		}{m, d, h}
	case isBatch:
		return b
	case isDurable:
		return struct {
			rsm.VersionedFSM
			durable
		}{m, d}
	case isHashed:
		return struct {
			rsm.VersionedFSM
			hasher
		}{m, h}
	default:
		return m
	}
}

type batching[C, R any] struct {
	*machine[C, R]
	batch BatchFSM[C, R]
}

// ApplyBatch implements rsm.BatchFSM.
func (m batching[C, R]) ApplyBatch(indexes []uint64, data [][]byte) [][]byte {
	packed := make([][]byte, len(data))
	admitted, cmds := make([]uint64, 0, len(data)), make([]C, 0, len(data))
	for i, index := range indexes {
		if cmd, ok := m.admit(index, data[i]); ok {
			admitted, cmds = append(admitted, index), append(cmds, cmd)
		} else {
			packed[i] = []byte{tagUndecodable}
		}
	}
	if len(cmds) == 0 {
		return packed
	}
	results := m.batch.ApplyBatch(admitted, cmds)
	if len(results) != len(cmds) {
		panic(fmt.Sprintf("ApplyBatch gave %d results for %d commands", len(results), len(cmds)))
	}
	for i := range packed {
		if packed[i] == nil {
			packed[i], results = m.pack(results[0]), results[1:]
		}
	}
	return packed
}
