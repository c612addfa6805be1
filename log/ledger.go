package log

import (
	"errors"
	"slices"

	"github.com/heardof/heardof/internal/codec"
)

// sessionSpan is how far apart the uncommitted bundles of one session may be.
const sessionSpan = 64

// ledger is the replicated state that the log keeps beside the user's. It
// changes only as slots commit, so it is the same on every replica.
//
// A bundle that was forwarded twice, or proposed again after an election, can
// be decided in two slots. The ledger lets it through once.
//
// It is part of every snapshot, by field position: only add fields, at the end.
type ledger struct {
	Index uint64 // of the last command
	// Prior is in force before slot Latest.From.
	Prior, Latest Configuration
	// Sessions has one entry for each member of those two.
	Sessions []session
}

// session records which bundles of a member's latest start have committed.
type session struct {
	Origin Incarnation
	Number uint64
	Floor  uint64 // all sequences up to here
	Above  uint64 // bit i: sequence Floor+1+i
}

// Seed returns the slot and the ledger of a snapshot that a new cluster can be
// founded on. Its commands go on from the given index.
func Seed(index uint64) (slot uint64, encoded []byte) { return 1, (&ledger{Index: index}).encode() }

func (l *ledger) encode() []byte { return codec.Append(nil, l) }

func decodeLedger(data []byte) (ledger, error) {
	l, err := codec.Decode[ledger](data)
	if err == nil && (l.Latest.Epoch > 0 && !l.Latest.valid() || l.Latest.Epoch > 1 && !l.Prior.valid()) {
		err = errors.New("its configuration is malformed")
	}
	return l, err
}

// found gives the first configuration to a ledger that has none.
func (l *ledger) found(f *Founding) {
	if l.Latest.Epoch == 0 {
		l.succeed(f.configuration())
	}
}

func (l *ledger) configurationOf(slot uint64) *Configuration {
	if slot < l.Latest.From {
		return &l.Prior
	}
	return &l.Latest
}

// change makes c the next configuration if it was drawn up from the one in
// force, which lets one of two competing changes through.
func (l *ledger) change(slot uint64, c Configuration) {
	if c.Epoch == l.Latest.Epoch+1 && slot >= l.Latest.From {
		c.From = slot + window
		l.succeed(c)
	}
}

func (l *ledger) succeed(c Configuration) {
	l.Prior, l.Latest = l.Latest, c
	old := l.Sessions
	l.Sessions = nil
	for _, p := range slices.Concat(l.Prior.Places, c.Places) {
		if origin := p.Member.Incarnation; find(l.Sessions, origin) == nil {
			s := session{Origin: origin}
			if known := find(old, origin); known != nil {
				s = *known
			}
			l.Sessions = append(l.Sessions, s)
		}
	}
}

func find(sessions []session, origin Incarnation) *session {
	for i := range sessions {
		if sessions[i].Origin == origin {
			return &sessions[i]
		}
	}
	return nil
}

// admits reports whether a bundle is still to be applied. One from an earlier
// start or a former member is not: nobody waits for it, and its record is gone.
func (l *ledger) admits(id bundleID) bool {
	s := find(l.Sessions, id.origin)
	return s != nil && id.session >= s.Number && s.at(id.session).open(id.sequence)
}

// at returns the record of a start that is the latest or a later one.
func (s *session) at(number uint64) session {
	if number > s.Number {
		return session{Origin: s.Origin, Number: number}
	}
	return *s
}

func (s session) open(sequence uint64) bool {
	offset := sequence - s.Floor - 1
	return offset < sessionSpan && s.Above>>offset&1 == 0
}

func (l *ledger) record(id bundleID) {
	s := find(l.Sessions, id.origin)
	*s = s.at(id.session)
	s.Above |= 1 << (id.sequence - s.Floor - 1)
	for s.Above&1 != 0 {
		s.Floor, s.Above = s.Floor+1, s.Above>>1
	}
}

// enter passes the batch of the next slot through the ledger.
func (r *Replica) enter(batch []byte) Commit {
	r.decided++
	c, before := Commit{Slot: r.decided}, r.ledger.Index
	for b := range bundles(batch) {
		id := b.id()
		if r.lead != nil {
			delete(r.lead.known, id)
		}
		if !r.ledger.admits(id) {
			continue
		}
		r.ledger.record(id)
		own := r.settle(id)
		if next, ok := b.change(); ok {
			r.ledger.change(c.Slot, next)
		} else if b.count() > 0 {
			c.Bundles = append(c.Bundles, Bundle{Own: own, index: r.ledger.Index + 1, count: b.count(), payload: b.payload()})
			r.ledger.Index += b.count()
		}
	}
	r.count(batch, r.ledger.Index-before)
	return c
}

// noteConfiguration acts on the ledger's latest. No-ops fill the slots before
// it, so that it takes effect at once.
func (r *Replica) noteConfiguration() {
	r.wanted = max(r.wanted, r.ledger.Latest.From-1)
	r.learn(r.ledger.Latest)
}
