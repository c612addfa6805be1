package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

func TestJSONFields(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		want   []string
	}{
		{"--algorithm UTE --n 3", 0, []string{
			`{"format":1,"algorithm":"ute","n":3,"holds":true,"exhaustive":true,"searches":[{"scope":"Under its predicate",`,
			`"held":["agreement","irrevocability","validity","termination"],"values":3,`, `"fixed_point":true,`,
		}},
		{"--algorithm lastvoting --n 3 --phases 1", 0, []string{`"rounds":4,"phases":1,"fixed_point":false,`}},
		{"--algorithm lastvoting --n 3 --samples 9", 0, []string{`"exhaustive":false,"seed":"0",`, `"states":0,"samples":9}`}},
		{"--algorithm ute:alpha=1 --n 5 --predicate timeout", 1, []string{
			`"holds":false,`, `"held":[],`, `"property":"agreement",`, `"hears":[],`, `"corrupted":{"1":"v1"}`, `"text":"ute:alpha=1 at N=5 breaks`,
		}},
	} {
		status, stdout, _ := hocheck(strings.Fields(c.args + " --json")...)
		if status != c.status || !json.Valid([]byte(stdout)) {
			t.Errorf("hocheck %s: want status %d and JSON, got %d and\n%s", c.args, c.status, status, stdout)
		}
		for _, want := range c.want {
			if !strings.Contains(stdout, want) {
				t.Errorf("hocheck %s: want %s in\n%s", c.args, want, stdout)
			}
		}
	}
}

func TestJSONIsNotPrintedWithoutAVerdict(t *testing.T) {
	status, stdout, stderr := hocheck(strings.Fields("--algorithm ute --n 3 --max-states 5 --json")...)
	if status != exitUsage || stdout != "" || !strings.Contains(stderr, "too large") {
		t.Errorf("status %d, output %q, error %q", status, stdout, stderr)
	}
}

func TestJSONCounterexampleReplays(t *testing.T) {
	_, stdout, _ := hocheck(strings.Fields("--algorithm uniformvoting --n 3 --predicate none --json")...)
	var r result
	if err := json.Unmarshal([]byte(stdout), &r); err != nil || r.Counterexample == nil {
		t.Fatalf("error %v in\n%s", err, stdout)
	}
	var proposals []rounds.Value
	for _, name := range r.Counterexample.Proposals {
		proposals = append(proposals, map[string]rounds.Value{"v0": {0}, "v1": {1}}[name])
	}
	replay, err := rounds.NewLockStep(algorithms.UniformVoting(), proposals...)
	if err != nil {
		t.Fatal(err)
	}
	for _, round := range r.Counterexample.Rounds {
		hearings := make([]rounds.Hearing, len(round))
		for p, h := range round {
			for _, q := range h.Hears {
				hearings[p].HO = hearings[p].HO.With(q)
			}
		}
		if err := replay.Step(hearings...); err != nil {
			t.Fatal(err)
		}
	}
	decided := map[rounds.Option]bool{}
	for p := range rounds.Process(r.N) {
		decided[replay.Decision(p)] = true
	}
	if !decided[rounds.Some(rounds.Value{0})] || !decided[rounds.Some(rounds.Value{1})] {
		t.Errorf("want a disagreement, got the decisions %v", decided)
	}
}
