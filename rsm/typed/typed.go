// Package typed lets a state machine take commands and give results of its own
// types, instead of bytes.
//
// # Encoding
//
// Wherever a [Codec] is asked for, nil means msgpack. It encodes structs by field
// name and maps in the order of their keys, and heeds "codec" and "json" tags.
// Times arrive in UTC, and a value in an interface arrives as one of msgpack's own
// types, such as int64 or map[any]any.
//
// A command arrives whole or is refused. [Open] refuses a type with a part that is
// never carried, such as an unexported field or a field of type error. Give such a
// type MarshalBinary and UnmarshalBinary, or leave the field out with `codec:"-"`.
// [Node.Propose] refuses a value that would lose data, such as one with a shadowed
// field that is set, or with a *big.Int in an interface.
//
// The first release decoded maps of structs wrongly. Read docs/typed.md before you
// upgrade a cluster whose commands hold such maps.
//
// # Changing the types
//
// Commands stay in the log, so each release must read those of the one before.
// You may add, remove and reorder fields: an absent field is zero, and an unknown
// one is ignored. Never change a field's type, and keep a renamed field's old
// name in its tag. Set a new field only once every node knows it.
//
// Replicas compare their encoded results. So tag a new field of a result
// `codec:",omitempty"` and leave it zero until every node has it, or make the FSM an
// [rsm.VersionedFSM]. A nil map or slice differs from an empty one.
package typed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/heardof/heardof/rsm"
)

// FSM is [rsm.FSM] with commands of type C and results of type R, and the same
// rules. With the method of [BatchFSM], [rsm.DurableFSM], [rsm.HashedFSM] or
// [rsm.VersionedFSM], it is treated as one.
type FSM[C, R any] interface {
	// Apply may keep cmd. Its result is encoded before the next call, so it may
	// point into the state.
	Apply(index uint64, cmd C) R
	Snapshot() (io.WriterTo, error)
	Restore(r io.Reader) error
}

// BatchFSM is [rsm.BatchFSM] with commands of type C and results of type R.
type BatchFSM[C, R any] interface {
	FSM[C, R]
	// ApplyBatch must not return a result that points to something which a later
	// command of the batch has changed.
	ApplyBatch(indexes []uint64, cmds []C) (results []R)
}

// ErrCodec is the cause when a command or a result cannot be encoded or decoded.
var ErrCodec = errors.New("the codec failed")

// Node is an [rsm.Node] that takes commands of type C and gives results of type R.
type Node[C, R any] struct {
	*rsm.Node
	machine *machine[C, R]
}

// Open is [rsm.Open] for a typed FSM. All nodes of a cluster need the same codec,
// for good. Nil means msgpack.
func Open[C, R any](cfg rsm.Config, fsm FSM[C, R], codec Codec) (*Node[C, R], error) {
	if err := check(fsm, codec, cfg.Witness); err != nil {
		// Like rsm.Open, close what the Config hands over. The first error is the one that explains.
		for _, c := range []io.Closer{cfg.Listener, cfg.Store} {
			if c != nil {
				_ = c.Close()
			}
		}
		return nil, fmt.Errorf("open node %q: %w", cfg.ID, err)
	}
	return run(fsm, codec, func(wrapped rsm.FSM) (*rsm.Node, error) { return rsm.Open(cfg, wrapped) })
}

// OpenGroup is [Open] for a group on a host, through [rsm.Host.Open].
func OpenGroup[C, R any](host *rsm.Host, cfg rsm.GroupConfig, fsm FSM[C, R], codec Codec) (*Node[C, R], error) {
	if err := check(fsm, codec, cfg.Witness); err != nil {
		return nil, fmt.Errorf("open group %.255q: %w", cfg.Name, err)
	}
	return run(fsm, codec, func(wrapped rsm.FSM) (*rsm.Node, error) { return host.Open(cfg, wrapped) })
}

func check[C, R any](fsm FSM[C, R], codec Codec, witness bool) error {
	switch {
	case fsm == nil && !witness:
		return errors.New("the FSM is nil, and the node is no Witness")
	case codec == nil:
		return errors.Join(carried(reflect.TypeFor[C]()), carried(reflect.TypeFor[R]()))
	}
	return nil
}

func run[C, R any](fsm FSM[C, R], codec Codec, start func(rsm.FSM) (*rsm.Node, error)) (*Node[C, R], error) {
	m := newMachine(fsm, codec)
	var wrapped rsm.FSM
	if fsm != nil {
		wrapped = m.withOptions()
	}
	node, err := start(wrapped)
	if err != nil {
		return nil, err
	}
	return &Node[C, R]{node, m}, nil
}

// Wrap returns the FSM that [Open] would run, for [rsm.Recover] and package sim.
func Wrap[C, R any](fsm FSM[C, R], codec Codec) rsm.FSM {
	return newMachine(fsm, codec).withOptions()
}

// MustEncode returns a command as the FSM from [Wrap] takes it, for package sim.
// It panics if the codec fails, or if msgpack would lose a part of the command.
func MustEncode[C any](cmd C, codec Codec) []byte {
	data, err := encode(orMsgpack(codec), &cmd)
	if err != nil {
		panic(err)
	}
	return data
}

// Propose is [rsm.Node.Propose], and its errors too match exactly one of
// [rsm.ErrNotApplied] and [rsm.ErrOutcomeUnknown].
//
// A command that cannot be encoded and decoded again, or of which msgpack would
// lose a part, is not sent: that is ErrNotApplied with [ErrCodec]. Such a result is
// ErrOutcomeUnknown with [rsm.ErrResultLost] and ErrCodec.
//
// Should the log hold a command that this node cannot decode, the node passes
// over it. Its proposer gets ErrCodec with ErrOutcomeUnknown, since a node of
// another release may have applied it. Replicas notice that as divergence.
func (n *Node[C, R]) Propose(ctx context.Context, cmd C) (R, error) {
	return n.propose(cmd, func(data []byte) ([]byte, error) { return n.Node.Propose(ctx, data) })
}

// ProposeOnce is [rsm.Node.ProposeOnce], with errors as for [Node.Propose].
func (n *Node[C, R]) ProposeOnce(ctx context.Context, key string, cmd C) (R, error) {
	return n.propose(cmd, func(data []byte) ([]byte, error) { return n.Node.ProposeOnce(ctx, key, data) })
}

func (n *Node[C, R]) propose(cmd C, send func([]byte) ([]byte, error)) (none R, err error) {
	data, err := proposal(n.machine.codec, &cmd)
	if err != nil {
		return none, fmt.Errorf("%w: %w", rsm.ErrNotApplied, err)
	}
	if data, err = send(data); err != nil {
		return none, err
	}
	result, err := n.machine.unpack(data)
	if err != nil {
		return none, fmt.Errorf("%w: %w", rsm.ErrOutcomeUnknown, err)
	}
	return result, nil
}
