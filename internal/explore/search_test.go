package explore

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func find(t *testing.T, name string) Case {
	t.Helper()
	cs, err := Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return cs
}

// The planted bugs that the explorer must catch are tried against this test.
func TestSmallBound(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(300))
	for _, bound := range []struct {
		Case
		Options
		short bool
	}{
		{find(t, "handover"), Options{}, true},
		{find(t, "suspicion"), Options{}, false},
		{find(t, "timeout"), Options{}, false},
		{find(t, "change"), Options{}, true},
		{find(t, "change-crash"), Options{}, false},
		{find(t, "handover"), Options{Deviations: 1, Actions: 3}, false},
		{change.removing(b), Options{Deviations: 1, Actions: 2}, false},
	} {
		t.Run(fmt.Sprint(bound.Name, "-", bound.Deviations), func(t *testing.T) {
			if !bound.short && (testing.Short() || race) {
				t.Skip("it takes too long")
			}
			report, err := Search(bound.Case, bound.Options)
			if err != nil {
				t.Fatal(err)
			}
			t.Log(report)
			if err := report.Vacuous(); err != nil {
				t.Error(err)
			}
		})
	}
	t.Log(Scope)
}

func TestASearchThatDecidesNothingIsVacuous(t *testing.T) {
	report, err := Search(Case{"idle", [][]action{handover}, orderGoals}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := report.Vacuous(); err == nil || !strings.Contains(err.Error(), "red commits in slot 1") {
		t.Fatalf("got %v, want the goal that was missed", err)
	}
}

// The history knows only red and blue, so a third command breaks integrity.
func TestACounterexampleHasNoNeedlessActionAndReplays(t *testing.T) {
	cs := Case{Name: "stray", groups: [][]action{proposal(a, red), handover, proposal(c, "green")}}
	_, err := Search(cs, Options{Deviations: 1})
	var found, again *Counterexample
	if !errors.As(err, &found) || found.Property != integrity || found.Deviations != 0 {
		t.Fatalf("got %v, want a violation of integrity without deviations", err)
	}
	if words := strings.Split(found.Schedule, ","); len(words) != 2 || words[0] != "green" {
		t.Errorf("the schedule is %s, want green and deliveries", found.Schedule)
	}
	if !strings.Contains(found.Trace, "slot 1 is decided") {
		t.Errorf("the trace does not show the decision:\n%s", found.Trace)
	}
	if _, err := Replay(cs, found.Schedule, nil); !errors.As(err, &again) || again.Trace != found.Trace {
		t.Errorf("the replay gives %v, want %v", err, found)
	}
	if _, err := Replay(cs, found.Schedule, []string{integrity}); err != nil {
		t.Errorf("with integrity ignored, the replay gives %v", err)
	}
}

func TestMovesDoWhatTheySay(t *testing.T) {
	for _, test := range []struct{ schedule, shows, lacks string }{
		// The proposal overtakes its batch, which b then asks for.
		{"red,1,hold,7", "b → a: slot 1, request for batch", "released"},
		{"red,1,hold-lane,5", `slot 1 commits "red"`, "a → b"},
		{"red,1,hold-link,5,release-1,1", "a → b: slot 1, batch", "b → a"},
		{"red,hold-lane,crash-a", "a loses an unsynced vote or promise", "a syncs"},
		{"red,1,crash-a", "a syncs its vote in slot 1", "loses"},
	} {
		trace, err := Replay(find(t, "handover"), test.schedule, nil)
		lines := slices.DeleteFunc(strings.Split(trace, "\n"), func(line string) bool { return strings.Contains(line, "held back") })
		if rest := strings.Join(lines, "\n"); err != nil || !strings.Contains(rest, test.shows) || strings.Contains(strings.Split(rest, "released")[0], test.lacks) {
			t.Errorf("%s gives %v, want %q and no %q in:\n%s", test.schedule, err, test.shows, test.lacks, trace)
		}
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	cs := find(t, "handover")
	_, noCase := Find("handshake")
	_, noBound := Search(cs, Options{Deviations: -1})
	_, noProperty := Search(cs, Options{Ignore: []string{"speed"}})
	_, noMove := Replay(cs, "red,red", nil)
	_, noEvent := Replay(cs, "red,1000", nil)
	for want, err := range map[string]error{
		`no case "handshake"`: noCase, "-1 deviations": noBound, `no property "speed"`: noProperty,
		`"red" cannot be move 2`: noMove, `"1000" cannot be move`: noEvent,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// searched returns a finished search, to look into.
func searched(t *testing.T, cs Case, bound int) (*search, world) {
	t.Helper()
	cl, root, err := newCluster(cs, nil)
	if err != nil {
		t.Fatal(err)
	}
	s := &search{cluster: cl}
	if v, err := s.from(root, bound); v != nil || err != nil {
		t.Fatal(v, err)
	}
	return s, root
}

// A walk of every run, which remembers no state, must meet the same states.
func TestRememberingStatesHidesNone(t *testing.T) {
	const bound = 2
	s, root := searched(t, Case{groups: [][]action{proposal(a, red)}}, bound)
	met, visits := map[fingerprint]bool{}, 0
	var walk func(w world, left int)
	walk = func(w world, left int) {
		met[s.fingerprint(&w)], visits = true, visits+1
		facts := len(s.history.run)
		for _, m := range s.cluster.moves(nil, &w, left > 0) {
			next := w
			if v, err := s.play(&next, m); v != nil || err != nil {
				t.Fatal(v, err)
			}
			walk(next, left-m.cost())
			s.history.rewind(facts)
		}
	}
	if walk(root, bound); len(met) != len(s.visited) || visits == len(met) {
		t.Fatalf("the walk met %d states in %d visits, and the search %d", len(met), visits, len(s.visited))
	}
}

// Where two lists of inputs have led a node to one fingerprint, the search went on
// from only one of them. The other must take the same steps.
func TestEqualFingerprintsBehaveAlike(t *testing.T) {
	s, _ := searched(t, Case{groups: [][]action{proposal(a, red), crashes()}}, 0)
	after := map[stateID][]inputID{}
	for from := range s.edges {
		after[from.state] = append(after[from.state], from.input)
	}
	compared := 0
	for from, merged := range s.edges {
		if s.states[merged.to] == from {
			continue
		}
		for _, in := range after[merged.to] {
			clear(s.recent[:])
			n, err := s.revive(from.state)
			if err != nil {
				t.Fatal(err)
			}
			_, _, err1 := s.run(n, from.input)
			got, key, err2 := s.run(n, in)
			if err := errors.Join(err1, err2); err != nil {
				t.Fatal(err)
			}
			want := s.edges[origin{merged.to, in}]
			if s.stateIDs[key] != want.to || !slices.Equal(got.events, want.events) || !slices.Equal(got.facts, want.facts) {
				t.Fatalf("state %d goes on in two ways after %+v", merged.to, s.inputs[in].input)
			}
			compared++
		}
	}
	if compared < 20 {
		t.Fatalf("only %d steps were compared", compared)
	}
	t.Logf("%d steps were compared", compared)
}
