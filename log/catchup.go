package log

import (
	"github.com/heardof/heardof/log/internal/catchup"
	"github.com/heardof/heardof/log/internal/ledger"
)

// catchUp asks for the decisions that the replica lacks, while it has room for them: its own
// store if it is mending, and its peers.
func (r *Replica) catchUp() {
	r.witness.Fill()
	if r.learner.Accept(r.witness.Least()); r.learner.Incoming().Slot == 0 && r.mending == nil {
		r.witness.Seek()
	}
	if r.slots.HalfFull() {
		return
	}
	if r.mending != nil {
		if load, ok := r.mending.Next(r.peers.Self(), r.slots.Decided(), r.snapshots.Compacted()); ok {
			r.out.Loads = append(r.out.Loads, load)
		}
	}
	if r.learner.Due() {
		// Voters that have a quorum need nobody else's word, which may be a forked copy's.
		epoch := r.peers.Epoch()
		votersOnly := epoch.Seated && r.hasQuorum() && !r.slots.Ending() && epoch.Number == r.identity.Latest().Epoch
		r.learner.Ask(catchup.Need{
			Decided: r.slots.Decided(), Snapshot: r.rebuilding(), Witness: r.witness.Wanted(), VotersOnly: votersOnly, Corruptions: r.roster.Corruptions(),
		})
	}
}

// rebuilding reports whether the replica may begin only with a peer's snapshot.
func (r *Replica) rebuilding() bool {
	return r.rebuild && r.slots.Decided() == 0 && !r.witness.Wanted()
}

// Loaded passes on the decisions that a [Load] asked for. Damaged says that the
// one after them cannot be read. A snapshot then takes its place, so it is never
// passed over as if it were not there.
func (r *Replica) Loaded(l Load, decisions []Batch, damaged bool) {
	if intact := ledger.Intact(decisions); len(intact) < len(decisions) {
		decisions, damaged = intact, true
	}
	switch {
	case l.For != r.peers.Self():
		r.server.Loaded(l, decisions, damaged)
	case r.mending != nil:
		r.mending.Loaded(l, len(decisions))
		r.slots.Relearn(decisions)
		r.commit()
	default:
		r.witness.Loaded(l, decisions, damaged)
	}
}

// finishMending takes up the stored votes once the gap is closed.
func (r *Replica) finishMending() {
	if r.mending == nil || r.slots.Decided() < r.mending.Stored().Decided || r.out.Err != nil {
		return
	}
	stored := r.mending.Stored()
	r.mending, r.out.Changed = nil, true
	r.roster.TakeSeat()
	r.peers.BeatNow()
	if err := r.slots.Resume(stored.Promise, stored.Votes); err != nil {
		r.out.Fail(err)
	}
	r.restartReads()
}
