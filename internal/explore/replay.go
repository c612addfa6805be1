package explore

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Counterexample is a run that breaks a property.
type Counterexample struct {
	Case             string
	Property, Detail string
	Deviations       int
	// Schedule names the run for [Replay].
	Schedule string
	// Trace is the run, with a line for each move.
	Trace string

	ignored []string
}

func (e *Counterexample) Error() string {
	flags := fmt.Sprintf("-case %s -replay %s", e.Case, e.Schedule)
	if len(e.ignored) > 0 {
		flags += fmt.Sprintf(" -ignore %q", strings.Join(e.ignored, ","))
	}
	return fmt.Sprintf("%s\ncase %s, deviations %d, breaks %s: %s\nTo see it again: go run ./internal/explore/run %s",
		e.Trace, e.Case, e.Deviations, e.Property, e.Detail, flags)
}

var scopeWords = []string{oneEvent: "hold", wholeLane: "hold-lane", wholeLink: "hold-link"}

// word returns the name of a move in a schedule. Delivery has none: a number
// stands for so many deliveries in a row.
func (cl *cluster) word(m move) string {
	switch m.kind {
	case holdBack:
		return scopeWords[m.scope]
	case release:
		return fmt.Sprint("release-", m.index+1)
	case act:
		return cl.actions[m.index].word
	default:
		return ""
	}
}

// schedule writes down a run, as in "red,3,hold-link,crash-c,12".
func (cl *cluster) schedule(path []move) string {
	var words []string
	deliveries := 0
	for _, m := range path {
		if m.kind != deliver {
			words, deliveries = append(words, cl.word(m)), 0
			continue
		}
		if deliveries++; deliveries > 1 {
			words = words[:len(words)-1]
		}
		words = append(words, strconv.Itoa(deliveries))
	}
	return strings.Join(words, ",")
}

// Replay runs one schedule on fresh replicas and returns its trace. If the run
// breaks a property that is not ignored, the error is a [*Counterexample].
func Replay(cs Case, schedule string, ignore []string) (string, error) {
	cl, w, err := newCluster(cs, ignore)
	if err != nil {
		return "", err
	}
	var trace strings.Builder
	moves, deviations := 0, 0
	for word := range strings.SplitSeq(schedule, ",") {
		name, count := word, uint64(1)
		if n, err := strconv.ParseUint(word, 10, 32); err == nil {
			name, count = "", n
		}
		for range count {
			possible := cl.moves(nil, &w, true)
			i := slices.IndexFunc(possible, func(m move) bool { return cl.word(m) == name })
			if moves++; i < 0 || word == "" {
				return trace.String(), fmt.Errorf("in case %s, %q cannot be move %d", cs.Name, word, moves)
			}
			mark := " "
			if possible[i].deviates {
				mark, deviations = "*", deviations+1
			}
			line, v, err := cl.narrate(&w, possible[i])
			if err != nil {
				return trace.String(), err
			}
			fmt.Fprintf(&trace, "%3d%s %s\n", moves, mark, line)
			if v != nil {
				return trace.String(), &Counterexample{cs.Name, v.property, v.detail, deviations, schedule, trace.String(), ignore}
			}
		}
	}
	return trace.String(), nil
}
