package algorithms

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/rounds"
)

// level holds the values at one depth of the tree of EIGByz, in the
// lexicographic order of their labels. It is a string so that it is comparable.
type level string

const valueSize = len(rounds.Value{})

func levelOf(values []rounds.Value) level {
	var b strings.Builder
	b.Grow(len(values) * valueSize)
	for i := range values {
		b.Write(values[i][:])
	}
	return level(b.String())
}

// at returns node i, or the default value if the level is too short to have it.
func (l level) at(i int) (v rounds.Value) {
	if (i+1)*valueSize <= len(l) {
		copy(v[:], l[i*valueSize:])
	}
	return v
}

// String lists the values.
func (l level) String() string {
	values := make([]rounds.Value, len(l)/valueSize)
	for i := range values {
		values[i] = l.at(i)
	}
	return fmt.Sprint(values)
}

// children returns the labels one level down: each label, extended by each
// process that it does not name.
func children(labels []rounds.Set, n int) []rounds.Set {
	var below []rounds.Set
	for _, label := range labels {
		for q := range (rounds.Everyone(n) &^ label).All() {
			below = append(below, label.With(q))
		}
	}
	return below
}

// majorities returns the values one level up, where each node has width
// children: their strict majority, or else the default value.
func majorities(values []rounds.Value, width int) []rounds.Value {
	above := make([]rounds.Value, 0, len(values)/width)
	for siblings := range slices.Chunk(values, width) {
		var winner rounds.Value
		for _, v := range siblings {
			count := 0
			for _, w := range siblings {
				if w == v {
					count++
				}
			}
			if count > width/2 {
				winner = v
				break
			}
		}
		above = append(above, winner)
	}
	return above
}
