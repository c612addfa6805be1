// Package ledger turns decided batches into commands. It keeps the replicated state
// that the log needs beside the user's: the index of the last command, the
// configurations, the protocol version, the term, and which bundles have committed.
//
// A bundle is the commands of one proposal, and a batch is the bundles of one slot.
//
// Invariant: each bundle commits at most once, and replicas that have committed the
// same slots have the same ledger. A bundle that was forwarded twice, or proposed
// again after an election, can be decided in two slots, so the ledger records each
// bundle and skips a repeat. It begins as the founding or as a snapshot's copy, and
// then changes only in [Ledger.Enter], which looks at nothing but the slot and its batch.
package ledger

import (
	"errors"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
)

// SessionSpan is how far apart the sequences of one start's uncommitted bundles
// may be. The ledger skips a bundle that is further ahead.
const SessionSpan = 64

// Ledger is the log's own replicated state. The zero Ledger has no configuration yet.
type Ledger struct{ state state }

// state is part of every snapshot, by field position: only add fields, at the end.
type state struct {
	Index uint64 // of the last command
	// Prior is in force before slot Latest.From.
	Prior, Latest members.Configuration
	// Sessions has one entry for each member of those two.
	Sessions []session
	// Protocol is the version that the cluster has been raised to, or zero.
	Protocol uint16
	Term     Term
}

// session records which bundles of a member's latest start have committed.
type session struct {
	Origin members.Incarnation
	Number uint64
	Floor  uint64 // all sequences up to here
	Above  uint64 // bit i: sequence Floor+1+i
}

// At returns a ledger without a configuration, whose commands go on from an index.
func At(index uint64) *Ledger { return &Ledger{state{Index: index}} }

// Encode returns the ledger as a snapshot holds it.
func (l *Ledger) Encode() []byte { return encode(&l.state) }

// Restore replaces the ledger with an encoded one. After an error it is unchanged.
func (l *Ledger) Restore(encoded []byte) error {
	s, err := decode(encoded)
	if err != nil {
		return err
	}
	if (s.Latest.Epoch > 0 && !members.Valid(s.Latest)) || (s.Latest.Epoch > 1 && !members.Valid(s.Prior)) {
		return errors.New("its configuration is malformed")
	}
	l.state = s
	return nil
}

// Found gives the first configuration to a ledger that has none.
func (l *Ledger) Found(f members.Founding) {
	if l.state.Latest.Epoch == 0 {
		if l.state.succeed(members.First(f)); f.Witnesses != 0 {
			l.state.Protocol = max(l.state.Protocol, 2)
		}
	}
}

// Index returns the index of the last command.
func (l *Ledger) Index() uint64 { return l.state.Index }

// Latest returns the last configuration that has committed. It may not be in force yet.
func (l *Ledger) Latest() members.Configuration { return l.state.Latest }

// Prior returns the configuration before the latest.
func (l *Ledger) Prior() members.Configuration { return l.state.Prior }

// ConfigurationOf returns the configuration of a slot that is not older than Prior.
func (l *Ledger) ConfigurationOf(slot uint64) members.Configuration {
	if slot < l.state.Latest.From {
		return l.state.Prior
	}
	return l.state.Latest
}

// Session returns the latest start of a member from which a bundle has committed,
// or zero. Known is false if the ledger keeps no record for that member.
func (l *Ledger) Session(origin members.Incarnation) (number uint64, known bool) {
	if s := find(l.state.Sessions, origin); s != nil {
		return s.Number, true
	}
	return 0, false
}

// Admits reports whether a bundle is still to be applied. One from an earlier
// start or a former member is not: nobody waits for it, and its record is gone.
func (l *Ledger) Admits(id ID) bool {
	s := find(l.state.Sessions, id.Origin)
	return s != nil && id.Session >= s.Number && s.at(id.Session).open(id.Sequence)
}

// Enter takes the well-formed batch of the next slot, and returns the commands to
// apply. It calls own for each bundle that commits, and puts the result in Bundle.Own.
func (l *Ledger) Enter(slot uint64, batch []byte, own func(ID) uint64) Commit {
	s, c := &l.state, Commit{Slot: slot}
	for b := range Bundles(batch) {
		id := b.ID()
		if !l.Admits(id) || !s.inTurn(b) {
			continue
		}
		s.record(id)
		number := own(id)
		if next, ok := b.change(); ok {
			s.change(slot, next)
		} else if r, ok := b.raise(); ok {
			s.raise(r)
		} else if bid, ok := payloadOf[Bid](b, kindBid); ok {
			s.bid(id, bid)
		} else if b.Count() > 0 {
			c.Bundles = append(c.Bundles, Bundle{
				Own: number, Term: s.Term.Number, index: s.Index + 1, count: b.Count(), payload: b.commands(), ordered: b.Ordered(),
			})
			s.Index += b.Count()
		}
	}
	return c
}

// change makes c the next configuration if it was drawn up from the one in force.
// So of two changes that compete, only the first takes effect.
func (s *state) change(slot uint64, c members.Configuration) {
	if c.Epoch == s.Latest.Epoch+1 && slot >= s.Latest.From {
		c.From = slot + members.Window
		s.succeed(c)
	}
}

// succeed makes c the latest, and drops the sessions of members that are long gone.
func (s *state) succeed(c members.Configuration) {
	s.Prior, s.Latest = s.Latest, c
	old := s.Sessions
	s.Sessions = nil
	for _, p := range slices.Concat(s.Prior.Places, c.Places) {
		if origin := p.Member.Incarnation; find(s.Sessions, origin) == nil {
			kept := session{Origin: origin}
			if known := find(old, origin); known != nil {
				kept = *known
			}
			s.Sessions = append(s.Sessions, kept)
		}
	}
}

func (s *state) record(id ID) {
	own := find(s.Sessions, id.Origin)
	*own = own.at(id.Session)
	own.Above |= 1 << (id.Sequence - own.Floor - 1)
	for own.Above&1 != 0 {
		own.Floor, own.Above = own.Floor+1, own.Above>>1
	}
}

func find(sessions []session, origin members.Incarnation) *session {
	for i := range sessions {
		if sessions[i].Origin == origin {
			return &sessions[i]
		}
	}
	return nil
}

// at returns the record of a start that is the latest or a later one.
func (s *session) at(number uint64) session {
	if number > s.Number {
		return session{Origin: s.Origin, Number: number}
	}
	return *s
}

// open reports whether a sequence is within the span and has not committed.
func (s session) open(sequence uint64) bool {
	offset := sequence - s.Floor - 1
	return offset < SessionSpan && s.Above>>offset&1 == 0
}
