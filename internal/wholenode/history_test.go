package wholenode

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/rsm"
)

func TestTheHistoryCatchesEachKindOfWrongAnswer(t *testing.T) {
	// Each case begins with commands 1 and 2 applied in that order, 2 acknowledged, and 3 proposed.
	for name, c := range map[string]struct {
		then func(h *history)
		want []Property
	}{
		"a correct run": {func(h *history) {
			h.holds("b", 1, 1)
			h.failed("a", 1, rsm.ErrOutcomeUnknown)
			h.failed("a", 3, rsm.ErrNotApplied)
			h.read("a", h.floor(), 2)
		}, nil},
		"a lost command":                {func(h *history) { h.holds("b", 2, 3) }, []Property{Agreement}},
		"a repeated command":            {func(h *history) { h.holds("a", 3, 1) }, []Property{Agreement}},
		"a state from nowhere":          {func(h *history) { h.holds("b", 4, 3) }, []Property{Agreement}},
		"a stale read":                  {func(h *history) { h.read("b", h.floor(), 1) }, []Property{Linearizable}},
		"a local read that is too old":  {func(h *history) { h.readLocally("ReadWithin", "b", h.floorAt(time.Now().Add(time.Hour)), 1) }, []Property{Fresh}},
		"a local read within its bound": {func(h *history) { h.readLocally("ReadWithin", "b", h.floorAt(time.Now().Add(-time.Hour)), 0) }, nil},
		"a write in the past":           {func(h *history) { h.proposed("b", 1, h.floor(), 1) }, []Property{Linearizable}},
		"another command's result":      {func(h *history) { h.proposed("b", 3, 0, 1) }, []Property{Linearizable}},
		"a read that goes back": {func(h *history) {
			h.holds("a", 3, 3)
			h.read("a", h.floor(), 3)
			h.read("b", h.floor(), 2)
		}, []Property{Linearizable}},
		"denied after it was applied": {func(h *history) { h.failed("a", 1, rsm.ErrNotApplied) }, []Property{NotApplied}},
		"applied after it was denied": {func(h *history) {
			h.failed("a", 3, rsm.ErrNotApplied)
			h.holds("a", 3, 3)
		}, []Property{NotApplied}},
		"an error of neither kind": {func(h *history) { h.failed("a", 3, errors.New("oops")) }, []Property{NotApplied}},
	} {
		var got []Property
		h := &history{ruin: func(p Property, _ string, _ ...any) { got = append(got, p) }}
		h.holds("a", 1, h.newCommand())
		h.holds("a", 2, h.newCommand())
		h.proposed("a", 2, 0, 2)
		h.newCommand()
		if c.then(h); !slices.Equal(got, c.want) {
			t.Errorf("%s: violates %v, want %v", name, got, c.want)
		}
	}
}
