package log

import "github.com/heardof/heardof/log/internal/ledger"

// Applied reports that the state machine has taken all Commits up to a slot.
func (r *Replica) Applied(slot uint64) {
	if r.identity.Running() && r.witness.Applied(slot) {
		r.commit()
	}
}

// commit hands out decided slots in order, while there is room for them.
func (r *Replica) commit() {
	for r.peers.Epoch() != nil && r.out.Err == nil && !r.identity.Ended() {
		if r.mending == nil {
			r.slots.Retire()
		} else {
			r.slots.RetireUpTo(r.mending.Stored().Retired) // the stored votes above that still count
		}
		r.advanceEpoch()
		r.finishMending()
		decision, ok := r.slots.Commit()
		if !ok {
			break
		}
		r.noteCommit()
		epoch, protocol := r.ledger.Latest().Epoch, r.ledger.Protocol()
		if c, ok := r.witness.Pass(r.enter(decision.Slot, decision.Data), len(decision.Data)); ok {
			r.out.Commits = append(r.out.Commits, c)
		}
		r.out.Changed = r.out.Changed || r.ledger.Protocol() > protocol
		if r.ledger.Latest().Epoch > epoch {
			r.noteConfiguration()
		}
		r.server.Stream(decision, r.slots.Leading(), r.roster.Corruptions() > 0)
		r.slots.Committed(decision)
	}
	if r.slots.HalfFull() {
		r.disk.Hasten() // a slot leaves the backlog only once it is stored
	}
}

// noteCommit comes with each decision or snapshot that is written.
func (r *Replica) noteCommit() { r.identity.NoteCommit(!r.peers.Epoch().Seated && r.mending == nil) }

// enter passes a slot's batch through the ledger.
func (r *Replica) enter(slot uint64, batch []byte) Commit {
	c := r.ledger.Enter(slot, batch, r.settle)
	r.proposals.Entered(batch)
	r.snapshots.Count(len(batch), c.Commands())
	return c
}

// settle tells the parts that wait for a bundle that it has committed. It returns the
// bundle's sequence if this start proposed it, and otherwise zero.
func (r *Replica) settle(id ledger.ID) uint64 {
	if !r.proposals.Settle(id) {
		return 0
	}
	r.admissions.Committed(id.Sequence)
	r.removal.Committed(id.Sequence)
	r.release.Committed(id.Sequence)
	r.terms.Committed(id.Sequence, r.slots.Decided())
	r.requests.Committed(id.Sequence, r.slots.Decided())
	return id.Sequence
}

// noteConfiguration acts on the ledger's latest. No-ops fill the slots before
// it, so that it takes effect at once.
func (r *Replica) noteConfiguration() {
	r.slots.Await(r.ledger.Latest().From - 1)
	r.roster.Learn(r.ledger.Latest())
}

// advanceEpoch enters the epoch of the first slot that is not retired. A replica is in one
// epoch at a time, so all that is counted in seats and phases starts afresh.
func (r *Replica) advanceEpoch() {
	c := r.ledger.ConfigurationOf(r.slots.Retired() + 1)
	if e := r.peers.Epoch(); (e != nil && c.Epoch <= e.Number) || !r.roster.Enter(c, r.mending == nil) {
		return
	}
	r.slots.BeginEpoch()
	r.election.Restart()
	r.restartReads()
	r.disk.Hasten()
}
