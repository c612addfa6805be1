package explore

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log"
)

// The safety properties. docs/exploring.md defines them.
const (
	agreement     = "agreement"
	integrity     = "integrity"
	exactlyOnce   = "exactly-once"
	durability    = "durability"
	oneVoice      = "one voice"
	promise       = "promise"
	locking       = "locking"
	configuration = "configuration"
	assertion     = "assertion"
)

var properties = []string{agreement, integrity, exactlyOnce, durability, oneVoice, promise, locking, configuration, assertion}

type violation struct{ property, detail string }

func violate(property, format string, args ...any) *violation {
	return &violation{property, fmt.Sprintf(format, args...)}
}

// quorum is a majority of three voters, and also of the two that a removal leaves.
const quorum = 2

// factID is a fact's position in history.facts.
type factID int32

type knownFact struct {
	fact
	subjectNumber uint64
	fingerprint   fingerprint
}

// history is the facts of the run that the search is in. It is part of the state:
// two runs that differ only in what a node once said may differ in what it can say next.
type history struct {
	facts    []knownFact // of all runs so far
	ids      map[fact]factID
	subjects map[subject]uint64

	run     []factID    // in the order of their arrival
	current []factID    // by subject number; zero if the run has no such fact
	digest  fingerprint // of the set of facts in run
}

func newHistory() *history {
	return &history{facts: make([]knownFact, 1), ids: map[fact]factID{}, subjects: map[subject]uint64{}}
}

func (h *history) intern(f fact) factID {
	id, known := h.ids[f]
	if !known {
		id = factID(len(h.facts))
		h.ids[f] = id
		h.facts = append(h.facts, knownFact{f, number(h.subjects, f.subject), fingerprintOf(binary.AppendVarint(nil, int64(id)))})
		h.current = append(h.current, make([]factID, len(h.subjects)-len(h.current))...)
	}
	return id
}

// add enters a fact that a node has brought about, and returns the property that it breaks, if any.
func (h *history) add(by place, id factID) *violation {
	f := &h.facts[id]
	switch earlier := h.current[f.subjectNumber]; earlier {
	case id:
		return nil
	case 0:
		h.run, h.current[f.subjectNumber] = append(h.run, id), id
		h.toggle(f)
		return h.checkNew(by, &f.fact)
	default:
		return conflict(by, &f.fact, h.facts[earlier].value)
	}
}

// rewind takes back all but the first n facts of the run.
func (h *history) rewind(n int) {
	for _, id := range h.run[n:] {
		h.current[h.facts[id].subjectNumber] = 0
		h.toggle(&h.facts[id])
	}
	h.run = h.run[:n]
}

func (h *history) toggle(f *knownFact) {
	for i, x := range f.fingerprint {
		h.digest[i] ^= x
	}
}

// lookup returns the value that the run has given a subject.
func (h *history) lookup(s subject) (value string, ok bool) {
	n, known := h.subjects[s]
	if !known || h.current[n] == 0 {
		return "", false
	}
	return h.facts[h.current[n]].value, true
}

// conflict describes a second value for one subject.
func conflict(by place, f *fact, earlier string) *violation {
	switch f.kind {
	case decided:
		return violate(agreement, "%s decides %s in slot %d, which was decided as %s", by, f.value, f.slot, earlier)
	case committed:
		return violate(agreement, "%s commits %s in slot %d, which has committed %s", by, f.value, f.slot, earlier)
	case indexed:
		return violate(exactlyOnce, "%s commits %q at index %s, and it has committed at index %s", by, f.text, f.value, earlier)
	case said:
		return violate(oneVoice, "%s sends %s in round %d of slot %d, where it has sent %s", by, decode(f.value), f.round, f.slot, decode(earlier))
	case opened:
		return violate(oneVoice, "%s opens phase %d in its %s, as it did in its %s", by, f.round, f.value, earlier)
	case governed:
		return violate(configuration, "%s puts slot %d in %s, and it has been in %s", by, f.slot, f.value, earlier)
	default:
		return violate(configuration, "%s takes epoch %d for %s, which was %s", by, f.epoch, f.value, earlier)
	}
}

// checkNew checks the properties that relate a fact to those of other subjects.
func (h *history) checkNew(by place, f *fact) *violation {
	switch {
	case f.kind == indexed && f.text != red && f.text != blue:
		return violate(integrity, "%s commits %q, which nobody proposed", by, f.text)
	case f.kind == stopped:
		if next, changed := h.lookup(subject{kind: composed, epoch: 2}); !changed || slices.Contains(membersOf(next), by.String()) {
			return violate(configuration, "%s stops as a removed member, and no change has removed it", by)
		}
	case f.kind == decided && f.value != noOp:
		return h.checkDurable(by, f)
	case f.says(voteStep), f.says(decisionStep):
		return h.checkLocked(f)
	}
	return nil
}

func (h *history) checkDurable(by place, decision *fact) *violation {
	var holders []place
	for p := range place(size) {
		if _, ok := h.lookup(subject{kind: stored, node: p, slot: decision.slot, text: decision.value}); ok {
			holders = append(holders, p)
		}
	}
	if len(holders) < quorum {
		return violate(durability, "%s decides %s in slot %d while its batch is synced only at %v", by, decision.value, decision.slot, holders)
	}
	return nil
}

// checkLocked requires that no phase proposes another value than an earlier phase
// decides, whichever of the two happens first. A quorum could vote for that
// proposal, so agreement would then depend on luck.
func (h *history) checkLocked(f *fact) *violation {
	for _, id := range h.run {
		decision, proposal := f, &h.facts[id].fact
		if proposal.slot != f.slot {
			continue
		}
		if proposal.round < decision.round {
			decision, proposal = proposal, decision
		}
		if decision.says(decisionStep) && proposal.says(voteStep) && decision.value != proposal.value {
			return violate(locking, "in slot %d, %s sends %s, and %s sends %s", f.slot,
				decision.node, describeRound(decision.round, decision.value), proposal.node, describeRound(proposal.round, proposal.value))
		}
	}
	return nil
}

// membersOf returns the IDs in the value of a composed fact.
func membersOf(value string) []string {
	list, _, _ := strings.Cut(strings.TrimPrefix(value, "["), "]")
	return strings.Fields(list)
}

// checkPromise requires that the node, in the step that it has just taken, has
// heard no peer in a phase below the one that it had promised before the step.
func (n *node) checkPromise(promised log.Promise) {
	for _, h := range n.step.heard {
		phase := h.round / phaseLength
		if phase >= promised.Phase || n.replica == nil {
			continue
		}
		conf := n.replica.Status().Configuration
		if h.slot < conf.From {
			conf.Epoch--
		}
		if conf.Epoch == promised.Epoch {
			n.step.violated = violate(promise, "%s takes part in phase %d of slot %d after it has promised phase %d", n.place, phase, h.slot, promised.Phase)
		}
	}
}
