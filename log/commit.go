package log

import (
	"bytes"
	"slices"

	"github.com/heardof/heardof/rounds"
)

func (r *Replica) decide(s *slot, v rounds.Value) {
	if s.decision.Valid && s.decision.Value != v {
		r.fail("slot %d was decided twice, as %s and as %s", s.number, s.decision.Value, v)
		return
	}
	s.decision = rounds.Some(v)
	s.pin(v)
	r.touch(s.number)
}

// Applied reports that the state machine has taken all Commits up to a slot.
func (r *Replica) Applied(slot uint64) {
	if slot > r.applied && r.running() {
		r.applied, r.applyTicks = slot, 0
		r.commit()
	}
}

// commit hands out decided slots in order, while there is room for them.
func (r *Replica) commit() {
	for r.epoch != nil && r.out.Err == nil && !r.ended() {
		r.retire()
		r.forget()
		r.advanceEpoch()
		r.finishMending()
		s := r.slots[r.decided+1]
		if s == nil || !s.decision.Valid || r.backlogged(1) {
			break
		}
		r.commitSlot(s)
	}
	if r.backlogged(2) {
		r.disk.hasten()
	}
}

// backlogged reports whether the backlog has reached 1/share of its limit.
// A snapshot that waits for the state machine counts as a full one, since the
// commits that wait before it are no longer counted.
func (r *Replica) backlogged(share int) bool {
	return r.applied < r.forgotten || int(r.decided-r.forgotten) >= maxBacklog/share || r.backlog >= maxBacklogBytes/share
}

// commitSlot does not wait for the decision to be stored: should it be lost, a
// quorum's votes lead to it again.
func (r *Replica) commitSlot(s *slot) {
	v := s.decision.Value
	if v != (rounds.Value{}) {
		if r.storeBatch(s, v); r.out.Err != nil {
			return
		}
	}
	r.noteActivity()
	w := r.disk.lazily()
	w.Decisions = append(w.Decisions, Decision{Slot: s.number, Value: v})
	data := s.data(v)
	r.backlog += len(data)
	epoch := r.ledger.Latest.Epoch
	r.out.Commits = append(r.out.Commits, r.enter(data))
	if r.ledger.Latest.Epoch > epoch {
		r.noteConfiguration()
	}
	r.tellNonVoters(Batch{Slot: s.number, Value: v, Data: data})
	if r.lead != nil && !bytes.Equal(s.proposal, data) {
		r.proposeAgain(s.proposal)
	}
	s.proposal = nil
}

// retire ends the instances that no peer can need any more.
//
// If messages cannot be corrupted, one replica's word settles a slot, so its
// instance ends with the decision. Otherwise a peer needs α+1 witnesses, and
// the instance runs on until that many would outlast the permitted crashes.
func (r *Replica) retire() {
	upTo := r.decided
	if r.mending != nil {
		upTo = min(upTo, max(r.mending.stored.Retired, r.retired))
	} else if r.epoch.Corruptions > 0 && r.retired < upTo {
		upTo = min(upTo, r.witnessed())
	}
	if upTo > r.retired {
		r.retired = upTo
		r.disk.lazily().Retired = upTo
	}
}

// witnessed returns the last slot that enough voters have stored, by this
// replica's count or by that of a peer.
func (r *Replica) witnessed() (last uint64) {
	e := r.epoch
	stable := make([]uint64, len(e.voters), rounds.MaxProcesses)
	if e.seated {
		stable[e.seat] = r.disk.stable
	}
	for _, p := range r.peers {
		if last = max(last, p.beat.Retired); p.seated {
			stable[p.seat] = p.stable
		}
	}
	slices.Sort(stable)
	return max(last, stable[len(stable)-min(e.Corruptions+1+e.Crashes, e.quorum)])
}

func (r *Replica) forget() {
	for r.forgotten < min(r.retired, r.disk.stable, r.applied) {
		r.forgotten++
		s := r.slots[r.forgotten]
		r.backlog -= len(s.data(s.decision.Value))
		delete(r.slots, r.forgotten)
	}
}
