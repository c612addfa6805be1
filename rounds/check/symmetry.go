package check

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// sortByRank sets e.order to the processes by rising e.ranks, and e.place to its inverse.
func (e *explorer) sortByRank() {
	for i := range e.order {
		j := i
		for ; j > 0 && e.ranks[e.order[j-1]] > e.ranks[i]; j-- {
			e.order[j] = e.order[j-1]
		}
		e.order[j] = rounds.Process(i)
	}
	for i, p := range e.order {
		e.place[p] = rounds.Process(i)
	}
}

// sortMembers picks the numbering in which w is stored. Under symmetry any is
// sound; the better it brings like worlds together, the fewer are searched.
func (e *explorer) sortMembers(w world, inPhase bool) {
	clear(e.ranks)
	for p, m := range w.members {
		if !e.symmetric {
			break
		}
		e.ranks[p] += uint64(m.id)<<32 | bit(m.stalled)<<31 | bit(m.intact)<<63
		if inPhase {
			e.ranks[p] += bit(int(m.coordinator) == p)<<30 | uint64(w.members[m.coordinator].id%(1<<10))
			e.ranks[m.coordinator] += 1<<25 | uint64(m.id%(1<<10))<<10
		}
	}
	e.sortByRank()
}

// twins returns the processes of w that are interchangeable with the one before.
func (e *explorer) twins(w world) (twins rounds.Set) {
	for p := 1; p < e.n && e.symmetric; p++ {
		if w.members[p] == w.members[p-1] {
			twins = twins.With(rounds.Process(p))
		}
	}
	for _, m := range w.members {
		if e.picks {
			twins &^= 3 << m.coordinator
		}
	}
	return twins
}

// sortSenders renumbers the processes as l sees them: itself, its coordinator,
// then the others by what they sent. Listeners that differ only in numbering
// become equal, and senders of one message become twins. It sorts ids to match.
func (e *explorer) sortSenders(l listener, ids []uint32) listener {
	for q := range rounds.Process(e.n) {
		e.ranks[q] = 2 + (uint64(ids[q])<<3 | bit(l.intact.Has(q))<<2 | bit(l.must.Has(q))<<1 | bit(l.may.Has(q)))
	}
	if e.picks {
		e.ranks[l.context.Coordinator] = 1
	}
	e.ranks[l.context.Self] = 0
	e.sortByRank()

	sorted := listener{local: l.local, hears: l.hears, sent: make([]rounds.Message, e.n)}
	sorted.context = e.context(0, e.place[l.context.Coordinator], l.context.Round)
	var unsorted [maxExhaustiveN]uint32
	copy(unsorted[:], ids)
	for i, q := range e.order {
		sorted.sent[i], ids[i] = l.sent[q], unsorted[q]
		sorted.must |= rounds.Set(bit(l.must.Has(q))) << i
		sorted.may |= rounds.Set(bit(l.may.Has(q))) << i
		sorted.intact |= rounds.Set(bit(l.intact.Has(q))) << i
		sorted.twins |= rounds.Set(bit(i > 0 && e.ranks[q] == e.ranks[e.order[i-1]])) << i
	}
	return sorted
}

// Symmetric and Periodic are the algorithm's word, and a false one would hide
// runs. So each step that is computed is computed again in a mirror: with the
// processes numbered backwards, and many phases later. This is a test, not a proof.

// mirrorPeriods is prime, so that it is no multiple of N or of a small modulus.
const mirrorPeriods = 1009

func (e *explorer) mirror(p rounds.Process) rounds.Process {
	if e.symmetric {
		return rounds.Process(e.n-1) - p
	}
	return p
}

func (e *explorer) mirrorContext(c rounds.Context) rounds.Context {
	return e.context(e.mirror(c.Self), e.mirror(c.Coordinator), c.Round+mirrorPeriods*e.period)
}

func (e *explorer) testSends(w world, to rounds.Process) {
	for q, m := range w.members {
		c := e.context(rounds.Process(q), m.coordinator, w.round)
		if e.machine.Send(c, m.state, to) != e.machine.Send(e.mirrorContext(c), m.state, e.mirror(to)) {
			e.falseTrait(c, m.state)
		}
	}
}

func (e *explorer) testStep(l listener, h hearing, allowed bool, next rounds.State) {
	if !e.symmetric && e.period == 0 {
		return
	}
	if e.symmetric {
		reverse := func(s rounds.Set) rounds.Set { return rounds.Set(bits.Reverse64(uint64(s)) >> (64 - e.n)) }
		h.ho, h.sho = reverse(h.ho), reverse(h.sho)
		slices.Reverse(h.inbox)
		defer slices.Reverse(h.inbox)
	}
	c := l.context
	l.context = e.mirrorContext(c)
	if mirrorAllowed, mirrorNext := e.step(l, h); mirrorAllowed != allowed || mirrorNext != next {
		e.falseTrait(c, l.state)
	}
}

func (e *explorer) falseTrait(c rounds.Context, s rounds.State) {
	claim := "its functions must be pure"
	switch {
	case e.symmetric && e.period > 0:
		claim = "it is declared Symmetric and Periodic"
	case e.symmetric:
		claim = "it is declared Symmetric"
	case e.period > 0:
		claim = "it is declared Periodic"
	}
	e.err = fmt.Errorf("%s cannot be checked: %s, but step %d from state %v goes differently where that says it cannot",
		e.machine.Name(), claim, c.Round%e.steps, s)
}
