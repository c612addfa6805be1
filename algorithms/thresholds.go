package algorithms

import (
	"fmt"
	"strings"

	"github.com/heardof/heardof/rounds"
)

// Thresholds are the parameters of an algorithm that tolerates corrupted messages.
type Thresholds struct {
	// Alpha is how many corrupted messages a process may receive in a round.
	Alpha int
	// T and E are the thresholds for voting and for deciding. Zero takes a safe
	// value for the cluster's size, one that survives the most crashes.
	T, E int
}

func (t Thresholds) check() error {
	if min(t.Alpha, t.T, t.E) < 0 || max(t.Alpha, t.T, t.E) > rounds.MaxProcesses {
		return fmt.Errorf("α=%d, T=%d and E=%d must each be from 0 to %d", t.Alpha, t.T, t.E, rounds.MaxProcesses)
	}
	return nil
}

// name returns the text that Parse reads back as these thresholds.
func (t Thresholds) name(base string) string {
	var set []string
	for _, p := range t.parameters() {
		if *p.value != 0 {
			set = append(set, fmt.Sprintf("%s=%d", p.key, *p.value))
		}
	}
	if len(set) == 0 {
		return base
	}
	return base + ":" + strings.Join(set, ",")
}

func (t *Thresholds) parameters() []parameter {
	return []parameter{{"alpha", &t.Alpha}, {"t", &t.T}, {"e", &t.E}}
}

func orDefault(set, fallback int) int {
	if set == 0 {
		return fallback
	}
	return set
}
