package log

import "github.com/heardof/heardof/rounds"

// disk gathers changes into writes, one in flight at a time, so that one sync
// covers everything that was waiting. Writes are numbered from 1. A gate is the
// number of the write that must be durable before something may leave.
type disk struct {
	next   *Write // being gathered; nil if there is nothing to write
	urgent bool   // somebody waits for next
	stale  bool   // next has been lying there since the last tick
	taken  uint64
	synced uint64
	began  uint64 // the writes of earlier starts, which gates do not count

	// voted is the Number of the last durable write with a vote or a promise, and
	// voting the same once the write in flight is done.
	voted, voting uint64
	nextVotes     bool // next has one

	busyTicks int // for how long the write in flight has been

	identityGate, promiseGate uint64

	stable          uint64 // the last slot whose decision is durable
	writing         uint64 // the same, once the write in flight is done
	held, spareHeld []heldMessage
}

// heldMessage is a round message that waits for its gate. There are a few for
// each slot in memory, as nothing is repeated while it waits.
type heldMessage struct {
	gate uint64
	slot *slot
	rounds.Outgoing
}

// lazily returns the next write, for a change that nobody waits for.
func (d *disk) lazily() *Write {
	if d.next == nil {
		// As a rule a write has one of each.
		w := &struct {
			Write
			batches   [1]Batch
			votes     [1]Vote
			decisions [2]Decision
		}{}
		w.Batches, w.Votes, w.Decisions = w.batches[:0], w.votes[:0], w.decisions[:0]
		d.next = &w.Write
	}
	return d.next
}

// urgently returns the next write and its gate, and has it issued at once.
func (d *disk) urgently() (*Write, uint64) {
	d.urgent = true
	return d.lazily(), d.taken + 1
}

func (d *disk) passed(gate uint64) bool { return gate <= d.synced }

func (d *disk) busy() bool { return d.taken > d.synced }

// tick issues lazy changes that no urgent one has come to take along.
func (d *disk) tick() {
	d.urgent = d.urgent || d.stale
	d.stale = d.next != nil
	if d.busy() {
		d.busyTicks++
	}
}

func (d *disk) take() *Write {
	if d.next == nil || !d.urgent || d.busy() {
		return nil
	}
	w := d.next
	d.next, d.urgent, d.stale = nil, false, false
	d.taken++
	w.Number = d.began + d.taken
	if d.nextVotes {
		d.voting, d.nextVotes = w.Number, false
	}
	if w.Snapshot != nil {
		d.writing = max(d.writing, w.Snapshot.Slot)
	}
	if n := len(w.Decisions); n > 0 {
		d.writing = w.Decisions[n-1].Slot
	}
	return w
}

// hasten has the next Flush issue even the changes that could wait.
func (d *disk) hasten() { d.urgent = d.next != nil }

// Close has the next Flush issue a last write, with all that could have waited.
func (r *Replica) Close() {
	r.storeContacts()
	r.disk.hasten()
}

// Written reports that the last Write is durable, and lets out what waited for it.
func (r *Replica) Written() {
	d := &r.disk
	d.synced, d.stable, d.voted, d.busyTicks = d.taken, d.writing, d.voting, 0
	if r.stopIfEnded(); !r.running() {
		return
	}
	if d.identityGate == d.synced {
		r.greetFounders()
	}
	if r.epoch == nil {
		return
	}
	if d.promiseGate == d.synced {
		r.announcePhase()
	}
	held := d.held
	d.held = d.spareHeld
	for _, h := range held {
		if !d.passed(h.gate) {
			d.held = append(d.held, h)
		} else if r.transmit(h.slot, h.Outgoing) {
			r.run(h.slot)
		}
	}
	clear(held)
	d.spareHeld = held[:0]
	r.commit()
}

func (r *Replica) storeIdentity() {
	r.storeContacts()
	_, r.disk.identityGate = r.disk.urgently()
	r.out.Changed = true
}

// storeContacts stores the identity with no hurry, as only the contacts in it have changed.
func (r *Replica) storeContacts() {
	if r.epoch != nil {
		r.identity.Contacts = make([]Contact, len(r.peers))
		for i, p := range r.peers {
			r.identity.Contacts[i] = p.contact()
		}
	}
	identity := r.identity
	r.disk.lazily().Identity, r.roster.unstored = &identity, false
}

func (r *Replica) storePromise() {
	r.noteVote()
	w, gate := r.disk.urgently()
	w.Promise, r.disk.promiseGate = &Promise{Epoch: r.epoch.Epoch, Phase: r.phase}, gate
}

// storeVote writes an instance's record together with the batches that it names.
func (r *Replica) storeVote(s *slot, p rounds.Progress) {
	r.noteVote()
	w, gate := r.disk.urgently()
	for _, v := range p.Values {
		r.storeBatch(s, v)
	}
	vote := Vote{Slot: s.number, Record: p.Record}
	if s.gate == gate {
		w.Votes[s.voteAt] = vote
		return
	}
	s.gate, s.voteAt = gate, len(w.Votes)
	w.Votes = append(w.Votes, vote)
}

func (r *Replica) storeBatch(s *slot, v rounds.Value) {
	b := s.batch(v)
	if b == nil {
		r.fail("slot %d names batch %s, which this replica does not hold", s.number, v)
		return
	}
	if !b.stored {
		b.stored = true
		w := r.disk.lazily()
		w.Batches = append(w.Batches, Batch{Slot: s.number, Value: v, Data: b.data})
	}
}
