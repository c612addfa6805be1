package main

import (
	"encoding/json"
	"io"
	"slices"

	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rounds/check"
)

// jsonFormat rises when a field of result is removed or changes its meaning.
const jsonFormat = 1

// result is what --json prints.
type result struct {
	Format         int          `json:"format"`
	Algorithm      string       `json:"algorithm"`
	N              int          `json:"n"`
	Holds          bool         `json:"holds"`
	Exhaustive     bool         `json:"exhaustive"`
	Seed           *uint64      `json:"seed,omitempty,string"` // a string, as many readers round large numbers
	Searches       []jsonSearch `json:"searches"`
	Counterexample *jsonRun     `json:"counterexample,omitempty"`
}

type jsonSearch struct {
	Scope      string           `json:"scope"`
	Held       []check.Property `json:"held"`
	Values     int              `json:"values"`
	Rounds     int              `json:"rounds"`
	Phases     int              `json:"phases"`
	FixedPoint bool             `json:"fixed_point"`
	States     int              `json:"states"`
	Samples    int              `json:"samples"`
}

type jsonRun struct {
	Property  check.Property  `json:"property"`
	Proposals []string        `json:"proposals"`
	Rounds    [][]jsonHearing `json:"rounds"`
	Text      string          `json:"text"`
}

type jsonHearing struct {
	Hears       []rounds.Process          `json:"hears"`
	Corrupted   map[rounds.Process]string `json:"corrupted,omitempty"`
	Coordinator rounds.Process            `json:"coordinator"`
}

func printJSON(w io.Writer, o check.Options, report check.Report, c *check.Counterexample) error {
	r := result{Format: jsonFormat, Algorithm: report.Algorithm, N: report.N, Holds: c == nil, Exhaustive: o.Samples == 0}
	if !r.Exhaustive {
		r.Seed = &o.Seed
	}
	for _, s := range report.Searches {
		r.Searches = append(r.Searches, jsonSearch{
			Scope: s.Scope, Held: append([]check.Property{}, s.Held...), Values: s.Values,
			Rounds: s.Rounds, Phases: s.Phases, FixedPoint: s.FixedPoint, States: s.States, Samples: s.Samples,
		})
	}
	if c != nil {
		r.Counterexample = runOf(c)
	}
	return json.NewEncoder(w).Encode(r)
}

func runOf(c *check.Counterexample) *jsonRun {
	run := &jsonRun{Property: c.Property, Rounds: make([][]jsonHearing, len(c.Hearings)), Text: c.Error()}
	for _, v := range c.Proposals {
		run.Proposals = append(run.Proposals, v.String())
	}
	for round, hearings := range c.Hearings {
		for _, h := range hearings {
			heard := jsonHearing{
				Hears:       slices.AppendSeq([]rounds.Process{}, h.HO.All()),
				Corrupted:   map[rounds.Process]string{},
				Coordinator: h.Coordinator,
			}
			for q, m := range h.Corrupted {
				heard.Corrupted[q] = m.String()
			}
			run.Rounds[round] = append(run.Rounds[round], heard)
		}
	}
	return run
}
