package typed

import (
	"fmt"
	"io"
	"sync/atomic"

	"github.com/heardof/heardof/rsm"
)

// The first byte of a result says what became of the command. A failure has no
// text after it, because replicas compare results and wording may change.
const (
	tagResult      byte = iota + 1 // the encoded result follows
	tagUndecodable                 // the FSM did not get the command
	tagUnencodable                 // it did, but its result is lost
)

// machine is a typed FSM as an rsm.FSM.
type machine[C, R any] struct {
	fsm   FSM[C, R]
	codec Codec
	// The latest cause behind each of the two failures.
	undecodable, unencodable atomic.Pointer[error]
}

type (
	durable interface{ AppliedIndex() uint64 }
	hasher  interface{ StateHash() uint64 }
	batcher interface {
		ApplyBatch(indexes []uint64, cmds [][]byte) [][]byte
	}
)

func newMachine[C, R any](fsm FSM[C, R], codec Codec) *machine[C, R] {
	return &machine[C, R]{fsm: fsm, codec: orMsgpack(codec)}
}

// Apply implements rsm.FSM.
func (m *machine[C, R]) Apply(index uint64, data []byte) []byte {
	cmd, ok := m.admit(index, data)
	if !ok {
		return []byte{tagUndecodable}
	}
	return m.pack(m.fsm.Apply(index, cmd))
}

// Snapshot implements rsm.FSM.
func (m *machine[C, R]) Snapshot() (io.WriterTo, error) { return m.fsm.Snapshot() }

// Restore implements rsm.FSM.
func (m *machine[C, R]) Restore(r io.Reader) error { return m.fsm.Restore(r) }

// FSMVersion implements rsm.VersionedFSM. Zero means what having no method does.
func (m *machine[C, R]) FSMVersion() uint64 {
	if v, ok := m.fsm.(interface{ FSMVersion() uint64 }); ok {
		return v.FSMVersion()
	}
	return 0
}

func (m *machine[C, R]) admit(index uint64, data []byte) (cmd C, ok bool) {
	cmd, err := decode[C](m.codec, data)
	if err != nil {
		cause := fmt.Errorf("at index %d, %w", index, err)
		m.undecodable.Store(&cause)
	}
	return cmd, err == nil
}

func (m *machine[C, R]) pack(result R) []byte {
	data, err := encode(m.codec, &result)
	if err != nil {
		cause := err // only this copy escapes
		m.unencodable.Store(&cause)
		return []byte{tagUnencodable}
	}
	return append(append(make([]byte, 0, 1+len(data)), tagResult), data...)
}

func (m *machine[C, R]) unpack(data []byte) (result R, err error) {
	switch {
	case len(data) > 0 && data[0] == tagResult:
		result, err = decode[R](m.codec, data[1:])
	case len(data) == 1 && data[0] == tagUndecodable:
		return result, fmt.Errorf("this node passed over the command: %w", latest(&m.undecodable))
	case len(data) == 1 && data[0] == tagUnencodable:
		err = latest(&m.unencodable)
	default:
		err = fmt.Errorf("%w: the result %.20q is not from a typed FSM", ErrCodec, data)
	}
	if err != nil {
		err = fmt.Errorf("%w: %w", rsm.ErrResultLost, err)
	}
	return result, err
}

// latest has no more than ErrCodec to give for a result that came in a snapshot.
func latest(cause *atomic.Pointer[error]) error {
	if err := cause.Load(); err != nil {
		return *err
	}
	return ErrCodec
}
