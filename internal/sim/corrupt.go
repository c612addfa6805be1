package sim

import (
	"math"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// forgery corrupts messages in ways that no checksum would notice, from up to α
// senders for each receiver, slot and round.
type forgery struct {
	batches map[uint64][]log.Batch // by slot: what has been proposed
	victims map[hearing]rounds.Set // the senders whose messages may be corrupt
}

type hearing struct {
	receiver    *node
	slot, round uint64
}

// claimRound stands for the claims that a slot is decided, which have no round.
const claimRound = math.MaxUint64

func newForgery() forgery {
	return forgery{batches: map[uint64][]log.Batch{}, victims: map[hearing]rounds.Set{}}
}

func (f *forgery) note(b log.Batch) {
	if !slices.ContainsFunc(f.batches[b.Slot], func(known log.Batch) bool { return known.Value == b.Value }) {
		f.batches[b.Slot] = append(f.batches[b.Slot], b)
	}
}

// values returns the no-op and all that has been proposed for a slot.
func (f *forgery) values(slot uint64) []rounds.Value {
	values := []rounds.Value{{}}
	for _, b := range f.batches[slot] {
		values = append(values, b.Value)
	}
	return values
}

// alpha returns how many senders of such a message the receiver has to doubt.
func (w *world) alpha(to *node, m *log.Message) int {
	if m.Epoch == 0 || m.Epoch > uint64(len(w.history.epochs)) {
		return 0
	}
	alpha := w.history.epochs[m.Epoch-1].Corruptions
	if m.Kind == log.KindDecided {
		for _, c := range w.history.epochs[max(to.status.Epoch, 1)-1:] {
			alpha = min(alpha, c.Corruptions)
		}
	}
	return alpha
}

func (w *world) maybeCorrupt(from, to *node, m log.Message) log.Message {
	alpha := w.alpha(to, &m)
	if alpha == 0 || !w.chance(w.weather.corruption) {
		return m
	}
	f, at := &w.forgery, hearing{to, m.Slot, m.Round}
	forged := m
	switch m.Kind {
	case log.KindRound:
		nobodys := rounds.Value{0xff}
		machine := w.recording[m.Slot].machine
		forged.Body = machine.Encode(pick(w, machine.Forgeries(m.Round, append(f.values(m.Slot), nobodys))...))
	case log.KindDecided:
		b := pick(w, append([]log.Batch{{}}, f.batches[m.Slot]...)...)
		forged.Value, forged.Data, at.round = b.Value, b.Data, claimRound
	case log.KindBatch, log.KindForward, log.KindChunk:
		// The digest gives these away, so they count against no limit.
		if len(m.Data) == 0 {
			return m
		}
		forged.Data = slices.Clone(m.Data)
		forged.Data[len(forged.Data)-1] ^= 1
		w.stats.Corrupted++
		return forged
	default:
		return m
	}
	victims := f.victims[at].With(from.bit())
	if victims.Len() > alpha {
		return m
	}
	f.victims[at] = victims
	w.stats.Corrupted++
	return forged
}

// garble flips one bit in what a message says beside the algorithm's own part.
// That needs no α: under any algorithm it may cost the message, and nothing else.
func (w *world) garble(m log.Message) log.Message {
	w.stats.Garbled++
	l := &m.Life
	words := []*uint64{&l.Session, &l.Nonce, &l.Began, &l.Writes, &l.Voted, &m.Epoch, &m.Slot, &m.Round, &m.Phase, &m.Decided, &m.Session, &m.Ticket}
	if m.Beat != nil {
		b := *m.Beat
		m.Beat, words = &b, append(words, &b.Phase, &b.Decided, &b.Stable, &b.Retired, &b.Audit.Sum)
	}
	if m.Roster != nil {
		r := *m.Roster
		r.Latest.Places = slices.Clone(r.Latest.Places)
		m.Roster, words = &r, append(words, &r.Latest.Epoch, (*uint64)(&r.Latest.Places[0].Member.Incarnation))
	}
	if w.chance(0.1) {
		m.Kind ^= 1 << w.rng.IntN(5)
	} else {
		*pick(w, words...) ^= 1 << w.rng.IntN(pick(w, 4, 64))
	}
	return m
}
