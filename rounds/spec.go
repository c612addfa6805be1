package rounds

import (
	"errors"
	"fmt"
)

// Algorithm is a consensus algorithm for any number of processes that its
// parameters allow. [Define] makes one.
type Algorithm interface {
	// Name identifies the algorithm and its parameters. A cluster stores it,
	// so one name must always mean one behaviour and one encoding.
	Name() string
	// For returns the algorithm for n processes, or says why it cannot run at n.
	For(n int) (*Machine, error)
}

// Spec is an algorithm for a fixed number of processes, with state S and
// messages M.
//
// S and M are plain data: booleans, integers, strings, arrays, and structs
// whose fields are all exported. They are stored and sent by field position.
// The log finds the batches that they name by their fields of type [Value].
// All functions must be pure.
type Spec[S, M comparable] struct {
	Traits
	// Predicate is what the algorithm assumes of the heard-of sets.
	Predicate Predicate
	// Init returns the state of a process that proposes v.
	Init func(v Value) S
	// Rounds are the rounds of one phase. Phases repeat for ever.
	Rounds []Round[S, M]
	// Decision returns what a process in state s has decided, if anything. A
	// decision is acted on before it is stored, so it must follow from the
	// messages heard even if the process then restarts and hears others.
	Decision func(s S) Option
	// Adopt returns the state in which a process joins the later round that m
	// was sent in. Set it if, and only if, Lag is [Adopt].
	Adopt func(s S, m M) S
}

// Round is one round of a phase.
type Round[S, M comparable] struct {
	// Send returns the message for process to, or false to send it nothing.
	Send func(c Context, s S, to Process) (M, bool)
	// Update returns the next state. It must accept any mailbox, the empty one too.
	Update func(c Context, s S, in Mailbox[M]) S
	// Ready reports whether the round may end on the messages heard so far. On
	// a real network it is what makes rounds satisfy the algorithm's predicate.
	Ready func(c Context, s S, in Mailbox[M]) bool
	// Forge makes any well-typed message of this round from the given values,
	// calling choose for a number from 0 to n-1 wherever it has n choices. The
	// checker and the simulator need it if Corruptions is above zero.
	Forge func(values []Value, choose func(n int) int) M
}

// Traits are what an algorithm declares to the runtime and the checker.
type Traits struct {
	// Coordinated says that each phase has a coordinator. The log then shares
	// the first round of a phase among all slots, which needs three things: Lag
	// is [Skip]; in that round processes write to the coordinator only; and the
	// algorithm stays safe if a process that is in an initial state changes
	// its proposal between phases.
	Coordinated bool
	// Rotating says that the coordinator of a phase is always its number modulo
	// N. A [Driver] does that anyway; this makes lock-step runs and the checker
	// do it too, where they would otherwise let each process pick its own.
	Rotating bool
	// Lag says how a process that has fallen behind catches up.
	Lag Lag
	// Crashes is how many processes may stop while the others still decide.
	Crashes int
	// Corruptions is how many corrupted messages a process may receive in a round.
	Corruptions int
	// Synchronous, unless empty, says why the algorithm is unsafe on a real
	// network: it needs synchrony, or something else in its Predicate that the
	// runtime cannot make true. Such an algorithm runs in lock-step only.
	Synchronous string
	// Weak says that the algorithm solves weak consensus: unless all processes
	// propose the same value, it may decide one that nobody proposed.
	Weak bool
	// Symmetric says that renumbering the processes changes nothing: states and
	// messages name no process, and no function or predicate favours one for
	// its number. The checker then explores one of each set of like states.
	Symmetric bool
	// Periodic says that every phase runs alike: no function or predicate
	// depends on the phase's number. The checker can then reach a fixed point.
	Periodic bool
}

// Lag is what a process does on seeing a message of a later round.
type Lag uint8

const (
	// Replay runs every round until it is Ready. The later message waits, and
	// peers send their earlier messages again.
	Replay Lag = iota
	// Skip hears nobody in the rounds between. The algorithm must be safe under
	// any heard-of sets, and a whole phase of silence must change no state.
	Skip
	// Adopt joins the later round in the state that Spec.Adopt takes from the message.
	Adopt
)

// Define makes an Algorithm. Given a number of processes, build returns the
// Spec for it, or an error that says which parameter does not fit.
func Define[S, M comparable](name string, build func(n int) (Spec[S, M], error)) Algorithm {
	return &definition[S, M]{name: name, build: build}
}

type definition[S, M comparable] struct {
	name  string
	build func(n int) (Spec[S, M], error)
}

func (d *definition[S, M]) Name() string { return d.name }

func (d *definition[S, M]) For(n int) (*Machine, error) {
	m, err := d.machine(n)
	if err != nil {
		return nil, fmt.Errorf("%s cannot run at N=%d: %w", d.name, n, err)
	}
	return m, nil
}

func (d *definition[S, M]) machine(n int) (*Machine, error) {
	if n < 1 || n > MaxProcesses {
		return nil, fmt.Errorf("N must be from 1 to %d", MaxProcesses)
	}
	spec, err := d.build(n)
	if err != nil {
		return nil, err
	}
	if err := spec.validate(n); err != nil {
		return nil, err
	}
	return erase(d.name, n, spec)
}

func (s *Spec[S, M]) validate(n int) error {
	switch {
	case s.Init == nil || s.Decision == nil || len(s.Rounds) == 0:
		return errors.New("its Spec needs Init, Decision and at least one round")
	case s.Lag > Adopt:
		return fmt.Errorf("its Spec has the unknown Lag %d", s.Lag)
	case (s.Lag == Adopt) != (s.Adopt != nil):
		return errors.New("its Spec must set Adopt exactly when Lag is Adopt")
	case s.Coordinated && s.Lag != Skip && s.Synchronous == "":
		return errors.New("a coordinated algorithm must have the Lag Skip")
	case s.Rotating && (!s.Coordinated || s.Symmetric):
		return errors.New("an algorithm with a rotating coordinator is Coordinated and is not Symmetric")
	case s.Crashes < 0 || s.Corruptions < 0 || s.Crashes >= n:
		return fmt.Errorf("its Spec claims %d crashes and %d corruptions", s.Crashes, s.Corruptions)
	case 2*s.Crashes >= n && s.Synchronous == "":
		return fmt.Errorf("its Spec claims to survive %d crashes, but no asynchronous algorithm survives half", s.Crashes)
	}
	for i, r := range s.Rounds {
		if r.Send == nil || r.Update == nil || (r.Ready == nil && s.Synchronous == "") {
			return fmt.Errorf("round %d of its Spec needs Send, Update and Ready", i)
		}
	}
	return s.Predicate.validate(n)
}
