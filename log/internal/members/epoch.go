package members

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// NoSeat is the seat of a member that does not vote. It is in no set of voters,
// and coordinates no phase.
const NoSeat rounds.Process = rounds.MaxProcesses

// Epoch is a stretch of the log with one configuration, as one replica sees it.
// An Epoch is never changed in place.
type Epoch struct {
	Configuration Configuration
	// Number is the Epoch of the Configuration.
	Number uint64
	// Voters are sorted by ID. A voter's position is its seat: its process number
	// in the algorithm.
	Voters []Member
	// Witnesses are the seats of the voters that have no state machine. They are fewer than Quorum.
	Witnesses rounds.Set
	// Seated says that the replica votes, in Seat. Otherwise Seat is NoSeat.
	Seat   rounds.Process
	Seated bool

	Machine *rounds.Machine
	rounds.Traits
	// Quorum is how many voters the algorithm needs. Every set of that size
	// meets every set that has decided a slot, or the two could disagree.
	Quorum int
}

// Resolver returns the algorithm that a name stands for.
type Resolver func(name string) (rounds.Algorithm, error)

// Check returns algorithm a for n voters, or the reason why the log cannot run it.
func Check(a rounds.Algorithm, n int) (*rounds.Machine, error) {
	m, err := a.For(n)
	if err != nil {
		return nil, err
	}
	if why := m.Traits().Synchronous; why != "" {
		return nil, fmt.Errorf("%s is not safe on a real network: %s", a.Name(), why)
	}
	return m, nil
}

// Machine is [Check] for the algorithm of that name.
func (resolve Resolver) Machine(name string, n int) (*rounds.Machine, error) {
	a, err := resolve(name)
	if err != nil {
		return nil, err
	}
	return Check(a, n)
}

// Epoch returns the epoch of c as self would take part in it, or the reason why
// the log cannot run it.
func (resolve Resolver) Epoch(c Configuration, self Member) (*Epoch, error) {
	e := Epoch{Configuration: c, Number: c.Epoch, Voters: Voters(c)}
	var err error
	if e.Machine, err = resolve.Machine(c.Algorithm, len(e.Voters)); err != nil {
		return nil, err
	}
	e.Traits = e.Machine.Traits()
	e.Quorum = len(e.Voters) - e.Crashes
	for seat, m := range e.Voters {
		if e.PlaceOf(m.ID).Role == Witness {
			e.Witnesses = e.Witnesses.With(rounds.Process(seat))
		}
	}
	if e.Witnesses.Len() >= e.Quorum {
		// They could commit what no state machine ever gets to see.
		return nil, fmt.Errorf("the witnesses %q would be a quorum by themselves: %s needs %d of %d voters",
			e.IDs(e.Witnesses), c.Algorithm, e.Quorum, len(e.Voters))
	}
	return e.As(self), nil
}

// As returns the same epoch as m sees it. For the zero Member, that is without a vote.
func (e Epoch) As(m Member) *Epoch {
	e.Seat, e.Seated = e.SeatOf(m)
	return &e
}

// SeatOf returns m's seat, or NoSeat and false if m does not vote.
func (e *Epoch) SeatOf(m Member) (rounds.Process, bool) {
	if i := slices.Index(e.Voters, m); i >= 0 {
		return rounds.Process(i), true
	}
	return NoSeat, false
}

// PlaceOf returns the place with that ID, or the zero Place if there is none.
func (e *Epoch) PlaceOf(id string) Place { return PlaceOf(e.Configuration, id) }

// Own returns the set of the replica's own seat, which is empty if it has none.
func (e *Epoch) Own() rounds.Set {
	if e.Seated {
		return rounds.Set(0).With(e.Seat)
	}
	return 0
}

// CoordinatorOf returns the seat that a phase belongs to. Phases go round the
// seats in turn, so no two voters can open the same one.
func (e *Epoch) CoordinatorOf(phase uint64) rounds.Process {
	return rounds.Process(phase % uint64(len(e.Voters)))
}

// FirstRound returns the number of a phase's first round.
func (e *Epoch) FirstRound(phase uint64) uint64 { return phase * e.Machine.PhaseLength() }

// IDs returns the IDs of the voters in some seats.
func (e *Epoch) IDs(seats rounds.Set) (ids []string) {
	for seat := range (seats & rounds.Everyone(len(e.Voters))).All() {
		ids = append(ids, e.Voters[seat].ID)
	}
	return ids
}
