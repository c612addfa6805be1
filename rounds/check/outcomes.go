package check

import (
	"encoding/binary"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// outcome is one way in which a round can leave one process.
type outcome struct {
	*local
	stalled bool
	// heard are the largest HO sets that lead here. Only Predicate.Pair needs them.
	heard []rounds.Set
}

// listener is all that one process's outcomes in a round depend on.
type listener struct {
	context rounds.Context
	*local
	sent []rounds.Message
	// Its SHO includes must, and its HO is within may.
	must, may rounds.Set
	intact    rounds.Set // senders that it hears correctly or not at all
	hears     func(c rounds.Context, ho, sho rounds.Set) bool
	twins     rounds.Set // among the senders
}

func (e *explorer) listener(s *setting, p rounds.Process) listener {
	m := s.world.members[p]
	l := listener{
		context: e.context(p, m.coordinator, s.world.round), local: m.local,
		sent: e.sentTo(s.world, p), must: s.kernel, may: rounds.Everyone(e.n), intact: s.intact,
	}
	if s.bound.Has(p) {
		l.hears = s.good.Hears
		if s.good.Uniform > 0 {
			l.must, l.may = l.must|s.common, s.common
		}
	}
	return l
}

// outcomes returns the ways in which a round can leave process p.
func (e *explorer) outcomes(s *setting, p rounds.Process) []outcome {
	if m := s.world.members[p]; m.stalled {
		return []outcome{{local: m.local, stalled: true}}
	}
	l := e.listener(s, p)
	ids := e.messageIDs(l.sent)
	if e.symmetric && e.predicate.Pair == nil {
		l = e.sortSenders(l, ids)
	}
	key := e.memoKey[:0]
	for _, field := range [...]uint64{
		l.context.Round, uint64(l.context.Self), uint64(l.context.Coordinator), uint64(l.id),
		uint64(l.must), uint64(l.may), uint64(l.intact),
	} {
		key = binary.AppendUvarint(key, field)
	}
	for _, id := range ids {
		key = binary.AppendUvarint(key, uint64(id))
	}
	if l.hears != nil {
		key = binary.AppendUvarint(key, uint64(s.world.good))
	}
	e.memoKey = key
	all, ok := e.memo[string(key)]
	if !ok {
		e.testSends(s.world, p)
		all = e.computeOutcomes(l)
		e.memo[string(key)] = all
	}
	return all
}

// messageIDs numbers messages, so that equal ones have equal numbers.
func (e *explorer) messageIDs(sent []rounds.Message) []uint32 {
	ids := make([]uint32, len(sent))
	for q, m := range sent {
		if m.IsZero() {
			continue
		}
		if ids[q] = e.messages[m]; ids[q] == 0 {
			ids[q] = uint32(len(e.messages) + 1)
			e.messages[m] = ids[q]
		}
	}
	return ids
}

func (e *explorer) computeOutcomes(l listener) []outcome {
	var all []outcome
	index := map[*local]int{}
	e.hearings(l, func(h hearing) {
		allowed, next := e.step(l, h)
		if e.testStep(l, h, allowed, next); !allowed {
			return
		}
		after := e.local(next)
		if len(e.byID) > e.options.MaxStates {
			e.overflow()
		}
		i, ok := index[after]
		if !ok {
			i, index[after] = len(all), len(all)
			all = append(all, outcome{local: after})
		}
		if e.predicate.Pair != nil {
			all[i].heard = keepLargest(all[i].heard, h.ho)
		}
	})
	// A process that could end the round but does not looks to the others like
	// one that they no longer hear. That needs no outcome unless it can adopt.
	if e.adopts() || (e.onNetwork() && len(all) == 0) {
		all = append(all, outcome{local: l.local, stalled: true})
	}
	return all
}

func keepLargest(sets []rounds.Set, s rounds.Set) []rounds.Set {
	if slices.ContainsFunc(sets, func(t rounds.Set) bool { return s&^t == 0 }) {
		return sets
	}
	return append(slices.DeleteFunc(sets, func(t rounds.Set) bool { return t&^s == 0 }), s)
}

// hearing is what one process receives in a round.
type hearing struct {
	ho, sho rounds.Set
	inbox   []rounds.Message
}

// step reports whether l may end its round on h, and if so in which state.
func (e *explorer) step(l listener, h hearing) (allowed bool, next rounds.State) {
	if !e.ends(l.context, l.state, h.inbox, h.ho, h.sho) || (l.hears != nil && !l.hears(l.context, h.ho, h.sho)) {
		return false, next
	}
	return true, e.machine.Update(l.context, l.state, h.inbox)
}

// hearings visits each way to lose and corrupt the messages sent to l.
func (e *explorer) hearings(l listener, visit func(hearing)) {
	// A message's fate is to be lost, to arrive, or to become one of the forgeries.
	const lost, arrives, forged = 0, 1, 2
	forgeries := e.forgeries[l.context.Round%e.steps]
	inbox := make([]rounds.Message, e.n)
	var from func(q rounds.Process, ho, sho rounds.Set, least int)
	from = func(q rounds.Process, ho, sho rounds.Set, least int) {
		if int(q) == e.n {
			e.tick()
			visit(hearing{ho, sho, inbox})
			return
		}
		if !l.twins.Has(q) {
			least = lost
		}
		if least <= lost && !l.must.Has(q) {
			inbox[q] = rounds.Message{}
			from(q+1, ho, sho, lost)
		}
		if !l.may.Has(q) {
			return
		}
		if least <= arrives {
			inbox[q] = l.sent[q]
			from(q+1, ho.With(q), sho.With(q), arrives)
		}
		if (l.must | l.intact).Has(q) || (ho&^sho).Len() == e.corruptions {
			return
		}
		for fate := max(least, forged); fate-forged < len(forgeries) && e.err == nil; fate++ {
			if inbox[q] = forgeries[fate-forged]; inbox[q] != l.sent[q] {
				from(q+1, ho.With(q), sho, fate)
			}
		}
	}
	from(0, 0, 0, lost)
}
