package log

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// epoch is a stretch of the log with one configuration. A replica is in one at
// a time: it enters the next when all slots of the last are decided and retired.
type epoch struct {
	Configuration
	voters  []Member // sorted by ID; a voter's position is its seat
	seat    rounds.Process
	seated  bool // this replica votes; if not, seat is noSeat
	machine *rounds.Machine
	rounds.Traits
	// quorum is how many voters the algorithm needs. Every set of that size
	// meets every set that has decided a slot, or the two could disagree.
	quorum int
}

// noSeat is in no set of voters, and coordinates no phase.
const noSeat rounds.Process = rounds.MaxProcesses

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

func (r *Replica) machine(name string, n int) (*rounds.Machine, error) {
	a, err := r.cfg.Resolve(name)
	if err != nil {
		return nil, err
	}
	return Check(a, n)
}

// newEpoch returns c as this replica would take part in it.
func (r *Replica) newEpoch(c Configuration) (*epoch, error) {
	e := &epoch{Configuration: c, voters: c.voters()}
	var err error
	if e.machine, err = r.machine(c.Algorithm, len(e.voters)); err != nil {
		return nil, err
	}
	e.Traits = e.machine.Traits()
	e.quorum = len(e.voters) - e.Crashes
	e.seat, e.seated = e.seatOf(r.identity.Self)
	return e, nil
}

// advanceEpoch enters the epoch of the first slot that is not retired.
func (r *Replica) advanceEpoch() {
	if c := r.ledger.configurationOf(r.retired + 1); r.epoch == nil || c.Epoch > r.epoch.Epoch {
		r.enterEpoch(*c)
	}
}

// enterEpoch starts afresh all that is counted in seats and phases.
func (r *Replica) enterEpoch(c Configuration) {
	e, err := r.newEpoch(c)
	if err != nil {
		r.fail("the cluster runs %s: %w", c.Algorithm, err)
		return
	}
	if r.mending != nil {
		e.seat, e.seated = noSeat, false
	}
	if r.epoch != nil {
		r.roster.former, r.roster.formerUntil = r.epoch.Configuration, r.now+lingerTicks
	}
	if r.readiness.prior = nil; r.ledger.Prior.Epoch+1 == c.Epoch && c.Epoch > 1 {
		r.readiness.prior, _ = r.newEpoch(r.ledger.Prior) // nil if its algorithm is no longer known
	}
	r.epoch, r.phase, r.lead = e, 0, nil
	r.disk.held, r.disk.promiseGate = nil, 0
	r.election.restart(r.now)
	r.listPeers()
	r.restartReads()
	r.disk.hasten()
}

// horizon returns the last slot that this replica may take part in at present.
func (r *Replica) horizon() uint64 {
	if r.ending() {
		return min(r.decided+window, r.ledger.Latest.From-1)
	}
	return r.decided + window
}

// ending reports whether the end of this epoch has been decided.
func (r *Replica) ending() bool { return r.ledger.Latest.Epoch > r.epoch.Epoch }

func (e *epoch) seatOf(m Member) (rounds.Process, bool) {
	if i := slices.Index(e.voters, m); i >= 0 {
		return rounds.Process(i), true
	}
	return noSeat, false
}

// own returns the set of this replica's seat, which is empty if it has none.
func (e *epoch) own() rounds.Set {
	if e.seated {
		return rounds.Set(0).With(e.seat)
	}
	return 0
}

// coordinatorOf returns the seat that a phase belongs to.
func (e *epoch) coordinatorOf(phase uint64) rounds.Process {
	return rounds.Process(phase % uint64(len(e.voters)))
}

func (e *epoch) firstRound(phase uint64) uint64 { return phase * e.machine.PhaseLength() }
