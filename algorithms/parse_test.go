package algorithms

import (
	"strings"
	"testing"
)

func TestParseReadsNamesBack(t *testing.T) {
	for _, c := range []struct{ text, name string }{
		{"LastVoting", "lastvoting"},
		{"ChandraToueg", "chandratoueg"},
		{" twothirds ", "twothirds"},
		{"ONETHIRDRULE", "onethirdrule"},
		{"uniformvoting", "uniformvoting"},
		{"ute:alpha=0", "ute"},
		{"UTE: E=5, Alpha=1,T = 6", "ute:alpha=1,t=6,e=5"},
		{"ate:alpha=1", "ate:alpha=1"},
		{"eigbyz", "eigbyz:f=1"},
		{"eigbyz:f=0", "eigbyz:f=0"},
		{"rotatingcoordinator", "rotatingcoordinator"},
		{"FourFifths", "fourfifths:f=1"},
		{"fourfifths: f = 2", "fourfifths:f=2"},
	} {
		for _, text := range []string{c.text, c.name} {
			if a, err := Parse(text); err != nil {
				t.Errorf("Parse(%q): %v", text, err)
			} else if a.Name() != c.name {
				t.Errorf("Parse(%q) is named %q, want %q", text, a.Name(), c.name)
			}
		}
	}
}

func TestParseNamesTheMistake(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"", "unknown algorithm"},
		{"raft", "choose one of lastvoting, "},
		{"lastvoting:alpha=1", "takes no parameters"},
		{"ute:f=1", `unknown parameter "f": it takes alpha, t, e`},
		{"ute:t=1,t=2", "t is given twice"},
		{"ate:alpha", "alpha must be a whole number"},
		{"ate:alpha=-1", "alpha must be a whole number"},
		{"eigbyz:f=65", "f must be a whole number from 0 to 64"},
	} {
		if _, err := Parse(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Parse(%q): want an error with %q, got %v", c.text, c.want, err)
		}
	}
}
