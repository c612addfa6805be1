// Package algorithms holds consensus algorithms written in the Heard-Of model
// of package rounds, one to a file.
//
// Section numbers refer to Debrat and Merz, "Verifying Fault-Tolerant
// Distributed Algorithms in the Heard-Of Model".
package algorithms

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heardof/heardof/rounds"
)

// Parse returns the algorithm that text names, in any letter case:
//
//	lastvoting
//	chandratoueg
//	twothirds
//	onethirdrule
//	uniformvoting
//	ute       ute:alpha=1    ute:alpha=1,t=5,e=5
//	ate       ate:alpha=1    ate:alpha=1,t=8,e=7
//	eigbyz    eigbyz:f=2     (f is 1 unless given)
//	rotatingcoordinator
//	fourfifths    fourfifths:f=2    (f is 1 unless given)
//
// It reads back every Name of this package's algorithms.
func Parse(text string) (rounds.Algorithm, error) {
	name, settings, _ := strings.Cut(strings.ToLower(text), ":")
	name = strings.TrimSpace(name)
	var t Thresholds
	f := 1
	catalogue := []struct {
		name       string
		parameters []parameter
		make       func() rounds.Algorithm
	}{
		{"lastvoting", nil, LastVoting},
		{"chandratoueg", nil, ChandraToueg},
		{"twothirds", nil, TwoThirds},
		{"onethirdrule", nil, OneThirdRule},
		{"uniformvoting", nil, UniformVoting},
		{"ute", t.parameters(), func() rounds.Algorithm { return UTE(t) }},
		{"ate", t.parameters(), func() rounds.Algorithm { return ATE(t) }},
		{"eigbyz", []parameter{{"f", &f}}, func() rounds.Algorithm { return EIGByz(f) }},
		{"rotatingcoordinator", nil, RotatingCoordinator},
		{"fourfifths", []parameter{{"f", &f}}, func() rounds.Algorithm { return FourFifths(f) }},
	}
	var names []string
	for _, entry := range catalogue {
		if entry.name == name {
			if err := setParameters(entry.parameters, settings); err != nil {
				return nil, fmt.Errorf("algorithm %q: %w", text, err)
			}
			return entry.make(), nil
		}
		names = append(names, entry.name)
	}
	return nil, fmt.Errorf("unknown algorithm %q: choose one of %s", text, strings.Join(names, ", "))
}

type parameter struct {
	key   string
	value *int
}

func setParameters(parameters []parameter, settings string) error {
	var keys, seen []string
	for _, p := range parameters {
		keys = append(keys, p.key)
	}
	for setting := range strings.SplitSeq(settings, ",") {
		if strings.TrimSpace(setting) == "" {
			continue
		}
		key, number, _ := strings.Cut(setting, "=")
		key = strings.TrimSpace(key)
		i := slices.Index(keys, key)
		switch {
		case len(keys) == 0:
			return fmt.Errorf("it takes no parameters, but got %q", setting)
		case i < 0:
			return fmt.Errorf("unknown parameter %q: it takes %s", key, strings.Join(keys, ", "))
		case slices.Contains(seen, key):
			return fmt.Errorf("%s is given twice", key)
		}
		value, err := strconv.Atoi(strings.TrimSpace(number))
		if err != nil || value < 0 || value > rounds.MaxProcesses {
			return fmt.Errorf("%s must be a whole number from 0 to %d, not %q", key, rounds.MaxProcesses, number)
		}
		*parameters[i].value = value
		seen = append(seen, key)
	}
	return nil
}
