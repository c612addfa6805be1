package rounds

import "reflect"

// process holds the state of a Driver in its own type, and runs the Spec's functions on it.
// The state changes in place: as a [State], each new one would be an allocation.
type process interface {
	state() State
	decision(*Driver) Option
	// send returns like if it is the same message.
	send(d *Driver, c Context, to Process, like Message) Message
	ready(*Driver, Context) bool

	// These three take the state to the start of a later round, and tell the Driver's observer.
	update(*Driver, Context)
	skip(d *Driver, round uint64)
	adopt(d *Driver, round uint64, m Message)

	// See Driver.mustRecord for these two.
	recoverable(d *Driver, coordinates bool) bool
	recorded(d *Driver, phaseEnd uint64)

	appendValues([]Value) []Value
	appendState(d *Driver, dst []byte) []byte
	decodeState(d *Driver, data []byte) error
}

// typedProcess implements process.
type typedProcess[S, M comparable] struct {
	now S
	// For coordinated algorithms, once there is a record: the state in which the next phase
	// would begin after a restart. Until then it is the initial state.
	stored    S
	hasRecord bool
}

// start returns a Driver that has only its process, in the state of one that proposes v.
func (s *erased[S, M]) start(v Value) *Driver {
	both := &struct {
		Driver
		typed typedProcess[S, M]
	}{}
	both.typed.now = s.Init(v)
	both.typed.stored, both.process = both.typed.now, &both.typed
	return &both.Driver
}

func (*typedProcess[S, M]) spec(d *Driver) *erased[S, M] { return d.machine.spec.(*erased[S, M]) }

func (p *typedProcess[S, M]) state() State { return State{p.now} }

func (p *typedProcess[S, M]) decision(d *Driver) Option { return p.spec(d).Decision(p.now) }

func (p *typedProcess[S, M]) send(d *Driver, c Context, to Process, like Message) Message {
	s := p.spec(d)
	if m, ok := s.round(c).Send(c, p.now, to); ok {
		return s.box(m, like)
	}
	return Message{}
}

func (p *typedProcess[S, M]) ready(d *Driver, c Context) bool {
	ready := p.spec(d).round(c).Ready
	return ready != nil && ready(c, p.now, Mailbox[M]{d.inbox})
}

func (p *typedProcess[S, M]) update(d *Driver, c Context) {
	p.become(d, p.spec(d).round(c).Update(c, p.now, Mailbox[M]{d.inbox}), Transition{To: d.round + 1, Inbox: d.inbox})
}

func (p *typedProcess[S, M]) skip(d *Driver, round uint64) {
	p.become(d, p.silentUntil(d, round), Transition{To: round})
}

func (p *typedProcess[S, M]) adopt(d *Driver, round uint64, m Message) {
	p.become(d, p.spec(d).Adopt(p.now, m.typed.(M)), Transition{To: round, Inbox: d.inbox, Adopted: true})
}

func (p *typedProcess[S, M]) become(d *Driver, after S, t Transition) {
	if d.Observe != nil {
		t.From, t.Before, t.After = d.round, State{p.now}, State{after}
		d.Observe(t)
	}
	p.now = after
}

// silentUntil returns the state at the start of a later round, had the process
// heard nobody until then. Whole phases of silence change nothing, so they are
// not computed.
func (p *typedProcess[S, M]) silentUntil(d *Driver, round uint64) S {
	s, state, steps := p.spec(d), p.now, d.machine.steps
	for r := d.round; r < round; r++ {
		if r%steps == 0 {
			if r = round - round%steps; r == round {
				break
			}
		}
		c := d.machine.Context(d.self, r)
		state = s.round(c).Update(c, state, Mailbox[M]{})
	}
	return state
}

// recoverable reports whether silence for the rest of the phase leads to the state that a
// restart would. Without a record that is the blank state, or for a coordinator also its initial one.
func (p *typedProcess[S, M]) recoverable(d *Driver, coordinates bool) bool {
	settled := p.silentUntil(d, d.end)
	if p.hasRecord {
		return settled == p.stored
	}
	return settled == d.machine.blank.typed.(S) || (coordinates && settled == p.stored)
}

func (p *typedProcess[S, M]) recorded(d *Driver, phaseEnd uint64) {
	p.stored, p.hasRecord = p.silentUntil(d, phaseEnd), true
}

func (p *typedProcess[S, M]) appendValues(dst []Value) []Value {
	return appendValues(dst, reflect.ValueOf(&p.now).Elem())
}

func (p *typedProcess[S, M]) appendState(d *Driver, dst []byte) []byte {
	return p.spec(d).states.Append(dst, &p.now)
}

func (p *typedProcess[S, M]) decodeState(d *Driver, data []byte) (err error) {
	p.now, err = p.spec(d).states.Decode(data)
	return err
}
