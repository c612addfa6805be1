package explore

import (
	"testing"

	"github.com/heardof/heardof/log"
)

func TestANodeAnswersOnlyForItsOwnMessages(t *testing.T) {
	for author, want := range map[string]int{"c": 1, "b": 0} {
		n := &node{place: c, step: &step{}}
		n.noteMessage(&log.Message{Kind: log.KindPrepare, Epoch: 1, Phase: 1, Detour: &log.Detour{From: log.Member{ID: author}}})
		if len(n.step.facts) != want || n.promised.Phase != uint64(want) {
			t.Errorf("c sends a Prepare of %s's on a detour, and is held to %v and %v", author, n.step.facts, n.promised)
		}
	}
}

func TestEachPropertyCanFail(t *testing.T) {
	round := func(from place, phase, step uint64, value string) fact {
		return fact{subject{kind: said, node: from, slot: 1, round: phase*phaseLength + step}, value}
	}
	holds := func(p place) fact { return fact{subject{kind: stored, node: p, slot: 1, text: "x"}, ""} }
	decision := func(value string) fact { return fact{subject{kind: decided, slot: 1}, value} }
	twice := func(s subject) []fact { return []fact{{s, "1"}, {s, "1"}, {s, "2"}} }
	withoutC := fact{subject{kind: composed, epoch: 2}, "[a b] from slot 66"}
	stops := func(p place) fact { return fact{subject{kind: stopped, node: p}, ""} }
	// Only the last fact of each run breaks the property.
	for _, test := range []struct {
		property string
		run      []fact
	}{
		{agreement, []fact{holds(a), holds(b), decision("x"), decision("x"), decision(noOp)}},
		{agreement, twice(subject{kind: committed, slot: 1})},
		{integrity, []fact{{subject{kind: indexed, text: red}, "1"}, {subject{kind: indexed, text: "green"}, "2"}}},
		{exactlyOnce, twice(subject{kind: indexed, text: red})},
		{durability, []fact{holds(a), decision("x")}},
		{oneVoice, twice(subject{kind: said, slot: 1})},
		{oneVoice, twice(subject{kind: opened, epoch: 1, round: 3})},
		{locking, []fact{round(c, 2, voteStep, "y"), round(a, 3, decisionStep, "x"), round(b, 4, voteStep, "x"), round(c, 5, voteStep, "y")}},
		{locking, []fact{round(b, 4, voteStep, "y"), round(a, 3, voteStep, "x"), round(a, 3, decisionStep, "x")}},
		{configuration, twice(subject{kind: governed, slot: 1})},
		{configuration, twice(subject{kind: composed, epoch: 2})},
		{configuration, []fact{stops(c)}},
		{configuration, []fact{withoutC, stops(c), stops(b)}},
	} {
		h := newHistory()
		for i, f := range test.run {
			v := h.add(f.node, h.intern(f))
			if last := i == len(test.run)-1; (v != nil) != last || (last && v.property != test.property) {
				t.Errorf("fact %d of %+v gives %v, want %s at the last", i, test.run, v, test.property)
			}
		}
		if h.rewind(0); h.digest != (fingerprint{}) {
			t.Errorf("%+v leaves a trace when it is taken back", test.run)
		}
	}
}
