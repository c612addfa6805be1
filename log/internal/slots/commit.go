package slots

import (
	"bytes"
	"maps"
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// Commit returns the decision of the next slot, if there is one and the backlog has
// room. The caller must enter it in the ledger, and then call [Slots.Committed].
//
// The decision is written, but nobody waits for that write: should it be lost, a
// quorum's votes lead to the same decision again.
func (ss *Slots) Commit() (d wire.Batch, ok bool) {
	s := ss.all[ss.decided+1]
	if s == nil || !s.decision.Valid || ss.Full() {
		return d, false
	}
	if d = ss.Decision(s.number); d.Value != (rounds.Value{}) {
		if ss.storeBatch(s, d.Value); ss.out.Err != nil {
			return d, false
		}
	}
	w := ss.disk.Lazily()
	w.Decisions = append(w.Decisions, wire.Decision{Slot: d.Slot, Value: d.Value})
	ss.decided, ss.backlog = d.Slot, ss.backlog+len(d.Data)
	return d, true
}

// Committed has a coordinator queue the bundles again that it had proposed for d's slot,
// if another batch has won that.
func (ss *Slots) Committed(d wire.Batch) {
	s := ss.all[d.Slot]
	if ss.lead != nil {
		for b := range ledger.Bundles(d.Data) {
			delete(ss.lead.known, b.ID())
		}
		if !bytes.Equal(s.proposal, d.Data) {
			for b := range ledger.Bundles(s.proposal) {
				delete(ss.lead.known, b.ID())
				ss.Enqueue(b)
			}
		}
	}
	s.proposal = nil
}

// Apply notes that the state machine has taken the slots up to n.
func (ss *Slots) Apply(n uint64) { ss.applied, ss.applyTicks = n, 0 }

// Full reports whether the backlog of committed slots is at its limit.
func (ss *Slots) Full() bool { return ss.backlogged(effect.MaxBacklog, effect.MaxBacklogBytes) }

// HalfFull reports whether it is at half its limit, so that it should be worked off
// before more is fetched.
func (ss *Slots) HalfFull() bool { return ss.backlogged(effect.MaxBacklog/2, effect.MaxBacklogBytes/2) }

// backlogged is also true while an installed snapshot waits for the state machine. Skip
// has set the counts to zero, but the runtime still holds the commits before that snapshot.
func (ss *Slots) backlogged(slots uint64, bytes int) bool {
	return ss.applied < ss.forgotten || ss.decided-ss.forgotten >= slots || ss.backlog >= bytes
}

// Retire ends the instances that no peer can need any more.
//
// If messages cannot be corrupted, one replica's word settles a slot, so its
// instance ends with the decision. Otherwise a peer needs α+1 witnesses, and
// the instance runs on until that many would outlast the permitted crashes.
func (ss *Slots) Retire() {
	upTo := ss.decided
	if ss.peers.Epoch().Corruptions > 0 && ss.retired < upTo {
		upTo = ss.witnessed()
	}
	ss.RetireUpTo(upTo)
}

// RetireUpTo ends the committed instances up to slot n. It then forgets those that are
// stored and applied too.
func (ss *Slots) RetireUpTo(n uint64) {
	if n = min(n, ss.decided); n > ss.retired {
		ss.retired, ss.disk.Lazily().Retired = n, n
	}
	for ss.forgotten < min(ss.retired, ss.disk.Stable(), ss.applied) {
		ss.forgotten++
		ss.backlog -= len(ss.Decision(ss.forgotten).Data)
		ss.forget(ss.forgotten)
	}
}

// witnessed returns the last slot that enough voters have stored, by this
// replica's count or by that of a peer.
func (ss *Slots) witnessed() (last uint64) {
	e := ss.peers.Epoch()
	stable := make([]uint64, len(e.Voters), rounds.MaxProcesses)
	if e.Seated {
		stable[e.Seat] = ss.disk.Stable()
	}
	for _, p := range ss.peers.All() {
		if last = max(last, p.Beat().Retired); p.Seated() {
			stable[p.Seat()] = p.Stable()
		}
	}
	slices.Sort(stable)
	return max(last, stable[len(stable)-min(e.Corruptions+1+e.Crashes, e.Quorum)])
}

// Skip jumps over the slots up to n, which a snapshot covers. The promise and the votes
// in later slots stay as they are. A coordinator steps down, as it no longer knows which
// of its queued bundles have committed.
func (ss *Slots) Skip(n uint64) {
	ss.decided, ss.retired, ss.forgotten, ss.backlog, ss.lead = n, n, n, 0, nil
	ss.touch(n)
	maps.DeleteFunc(ss.all, func(number uint64, _ *slot) bool { return number <= n })
}
