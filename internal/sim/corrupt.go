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
	receiver    rounds.Process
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

func (w *world) maybeCorrupt(from, to *node, m log.Message) log.Message {
	alpha := w.machine.Traits().Corruptions
	if alpha == 0 || !w.chance(w.weather.corruption) {
		return m
	}
	f, at := &w.forgery, hearing{to.seat, m.Slot, m.Round}
	forged := m
	switch m.Kind {
	case log.KindRound:
		nobodys := rounds.Value{0xff}
		forged.Body = w.machine.Encode(pick(w, w.machine.Forgeries(m.Round, append(f.values(m.Slot), nobodys))...))
	case log.KindDecided:
		b := pick(w, append([]log.Batch{{}}, f.batches[m.Slot]...)...)
		forged.Value, forged.Data, at.round = b.Value, b.Data, claimRound
	case log.KindBatch, log.KindForward:
		// The digest gives these away, so they count against no limit.
		forged.Data = slices.Clone(m.Data)
		forged.Data[len(forged.Data)-1] ^= 1
		w.stats.Corrupted++
		return forged
	default:
		return m
	}
	victims := f.victims[at].With(from.seat)
	if victims.Len() > alpha {
		return m
	}
	f.victims[at] = victims
	w.stats.Corrupted++
	return forged
}
