package rounds

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/heardof/heardof/internal/codec"
)

// State is one process's state with its type hidden. States compare with ==.
type State struct{ typed any }

// String shows the state's fields.
func (s State) String() string { return fmt.Sprintf("%+v", s.typed) }

// Message is one message with its type hidden. Messages compare with ==. The
// zero Message stands for one that was not sent or not heard.
type Message struct{ typed any }

// IsZero reports whether m is the absent message.
func (m Message) IsZero() bool { return m.typed == nil }

// Values returns the values that m names, leaving out the zero Value.
func (m Message) Values() []Value {
	// Where this is inlined, the usual one or two stay on the caller's stack.
	if values := m.appendValues(make([]Value, 0, 2)); len(values) > 0 {
		return values
	}
	return nil
}

// appendValues would make Values too large to inline, if it were inlined itself.
//
//go:noinline
func (m Message) appendValues(dst []Value) []Value {
	return appendValues(dst, reflect.ValueOf(m.typed))
}

// String shows the message's fields, or "-" for the absent message.
func (m Message) String() string {
	if m.IsZero() {
		return "-"
	}
	return fmt.Sprintf("%+v", m.typed)
}

// Machine is an algorithm for a fixed number of processes, with its types
// hidden so that one runtime serves every algorithm. It is immutable.
type Machine struct {
	name      string
	n         int
	steps     uint64
	traits    Traits
	predicate Predicate
	spec      untyped
	blank     State   // of a process that proposes the zero Value
	empty     Message // whose fields are all zero
}

// untyped is a Spec behind State and Message.
type untyped interface {
	init(Value) State
	start(Value) *Driver
	send(c Context, s State, to Process) Message
	update(Context, State, []Message) State
	ready(Context, State, []Message) bool
	decision(State) Option
	adopt(State, Message) State
	forge(uint64, []Value, func(int) int) Message
	encodeMessage(Message) []byte
	decodeMessage([]byte) (Message, error)
}

// Name returns the algorithm's name.
func (m *Machine) Name() string { return m.name }

// N returns the number of processes.
func (m *Machine) N() int { return m.n }

// Traits returns what the algorithm declares at this N.
func (m *Machine) Traits() Traits { return m.traits }

// PhaseLength returns the number of rounds in a phase.
func (m *Machine) PhaseLength() uint64 { return m.steps }

// Context returns the context of process self in a round, with the coordinator
// that a [Driver] uses: the phase number modulo N.
func (m *Machine) Context(self Process, round uint64) Context {
	phase := round / m.steps
	return Context{Self: self, Coordinator: Process(phase % uint64(m.n)), Round: round, Phase: phase}
}

// Init returns the state of a process that proposes v.
func (m *Machine) Init(v Value) State {
	if v == (Value{}) {
		return m.blank
	}
	return m.spec.init(v)
}

// Send returns what a process in state s sends to process to.
func (m *Machine) Send(c Context, s State, to Process) Message {
	return m.spec.send(c, s, to)
}

// Update returns the state after hearing inbox, which is indexed by sender.
func (m *Machine) Update(c Context, s State, inbox []Message) State {
	return m.spec.update(c, s, inbox)
}

// Ready reports whether the round may end on inbox.
func (m *Machine) Ready(c Context, s State, inbox []Message) bool { return m.spec.ready(c, s, inbox) }

// Decision returns what a process in state s has decided, if anything.
func (m *Machine) Decision(s State) Option { return m.spec.decision(s) }

// Adopt returns the state in which a process joins the round of msg. The
// algorithm's Lag must be [Adopt].
func (m *Machine) Adopt(s State, msg Message) State { return m.spec.adopt(s, msg) }

// Encode returns the wire form of a message.
func (m *Machine) Encode(msg Message) []byte { return m.spec.encodeMessage(msg) }

// Decode reads the wire form of a message.
func (m *Machine) Decode(data []byte) (Message, error) { return m.spec.decodeMessage(data) }

func erase[S, M comparable](name string, n int, spec Spec[S, M]) (*Machine, error) {
	if err := errors.Join(checkPlain(reflect.TypeFor[S]()), checkPlain(reflect.TypeFor[M]())); err != nil {
		return nil, err
	}
	var zero M
	empty := Message{zero}
	return &Machine{
		name: name, n: n, steps: uint64(len(spec.Rounds)), traits: spec.Traits, predicate: spec.Predicate,
		spec: &erased[S, M]{Spec: spec, empty: empty}, blank: State{spec.Init(Value{})}, empty: empty,
	}, nil
}

// erased implements untyped.
type erased[S, M comparable] struct {
	Spec[S, M]
	states   codec.Of[S]
	messages codec.Of[M]
	empty    Message
}

func (s *erased[S, M]) round(c Context) *Round[S, M] { return &s.Rounds[c.Round%uint64(len(s.Rounds))] }

func (s *erased[S, M]) init(v Value) State { return State{s.Init(v)} }

func (s *erased[S, M]) send(c Context, st State, to Process) Message {
	if m, ok := s.round(c).Send(c, st.typed.(S), to); ok {
		return s.box(m, Message{})
	}
	return Message{}
}

// box hides the type of m. That takes no allocation if m is empty, or the same as like.
func (s *erased[S, M]) box(m M, like Message) Message {
	var zero M
	if m == zero {
		return s.empty
	}
	if other, ok := like.typed.(M); ok && other == m {
		return like
	}
	return Message{m}
}

func (s *erased[S, M]) update(c Context, st State, inbox []Message) State {
	before := st.typed.(S)
	if after := s.round(c).Update(c, before, Mailbox[M]{inbox}); after != before {
		return State{after}
	}
	return st
}

func (s *erased[S, M]) ready(c Context, st State, inbox []Message) bool {
	ready := s.round(c).Ready
	return ready != nil && ready(c, st.typed.(S), Mailbox[M]{inbox})
}

func (s *erased[S, M]) decision(st State) Option { return s.Decision(st.typed.(S)) }

func (s *erased[S, M]) adopt(st State, m Message) State {
	return State{s.Adopt(st.typed.(S), m.typed.(M))}
}

func (s *erased[S, M]) forge(round uint64, values []Value, choose func(int) int) Message {
	if forge := s.round(Context{Round: round}).Forge; forge != nil {
		return Message{forge(values, choose)}
	}
	return Message{}
}

func (s *erased[S, M]) encodeMessage(m Message) []byte {
	typed := m.typed.(M)
	return s.messages.Encode(&typed)
}

func (s *erased[S, M]) decodeMessage(data []byte) (Message, error) {
	typed, err := s.messages.Decode(data)
	return s.box(typed, Message{}), err
}
