package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/bench/internal/results"
)

// inFlight is the most commands that an open loop has waiting in a system.
const inFlight = 4096

// submitters is how many goroutines feed a pipeline.
const submitters = 4

type suite struct {
	name, title string
	cells       []results.Cell
}

// onHosts returns the usual cell for a case of many groups.
func onHosts(kind results.Kind, groups int) results.Spec {
	s := results.Spec{Kind: kind, Nodes: 3, Groups: groups}
	switch kind {
	case "", results.Kill:
		s.Clients, s.Size = 1024, 128
	case results.Neighbour:
		s.Clients, s.Size = 256, 4096
	}
	return s
}

// catalogue returns every suite. Neighbouring cells are those to be compared.
func catalogue(o options) []suite {
	const lv, etcd, wal, bolt = results.LastVoting, results.Etcd, results.RaftWAL, results.RaftBolt
	each := func(s results.Spec, d time.Duration, runs int, systems ...string) (cells []results.Cell) {
		for _, s.System = range systems {
			cells = append(cells, results.Cell{Spec: s, Duration: d, Planned: runs})
		}
		return cells
	}
	full, short := o.duration, o.duration*2/3
	// vary departs from 256 clients × 128 B on three nodes.
	vary := func(s results.Spec, systems ...string) []results.Cell {
		s.Nodes, s.Clients, s.Size = max(s.Nodes, 3), 256, 128
		return each(s, short, o.runs, systems...)
	}
	type spec = results.Spec
	var rows, latency, open, pipeline, groups []results.Cell
	for _, row := range [][2]int{{1, 128}, {16, 128}, {256, 128}, {4096, 128}, {256, 4096}} {
		rows = append(rows, each(results.Row("", row[0], row[1]), full, o.runs, lv, etcd, wal, bolt, results.BareBolt, results.BareLog)...)
	}
	for _, rate := range []int{5e3, 20e3, 50e3, 100e3, 200e3, 400e3} {
		latency = append(latency, each(spec{Nodes: 3, Clients: inFlight, Size: 128, Rate: rate}, full/3, o.runs, lv, etcd, wal, bolt)...)
	}
	for _, rate := range []int{50e3, 200e3} {
		open = append(open, each(spec{Nodes: 3, Clients: inFlight, Size: 128, Rate: rate}, 2*full, o.runs, lv, etcd)...)
	}
	for _, size := range []int{16, 128} {
		pipeline = slices.Concat(pipeline, each(results.Row("", 4096, size), full, o.runs, lv),
			each(spec{Nodes: 3, Clients: submitters, Size: size, Window: 4096}, full, o.runs, lv, etcd, wal, bolt))
	}
	for _, n := range []int{0, 1, 64, 256, 1000} {
		groups = append(groups, each(onHosts("", n), full, o.runs, lv)...)
	}
	return []suite{
		{"rows", "Clients and sizes", rows},
		{"algorithms", "Algorithms on four nodes", vary(spec{Nodes: 4}, lv, "twothirds", "ute")},
		{"five", "Five nodes", vary(spec{Nodes: 5}, lv, etcd, wal, bolt)},
		{"followers", "Proposals at followers", slices.Concat(vary(spec{}, lv), vary(spec{AtFollowers: true}, lv))},
		{"reads", "Linearizable reads", slices.Concat(
			vary(spec{}, lv, etcd, wal), vary(spec{Reads: 90}, lv, etcd, wal), vary(spec{Reads: 100}, lv, etcd, wal))},
		{"delay", "A delayed link", vary(spec{RTT: 20 * time.Millisecond}, lv, etcd, wal)},
		{"latency", "Latency against offered load", latency},
		{"open", "An open loop, long enough to meet stalls", open},
		{"pipeline", "Pipelines", pipeline},
		{"secure", "TLS, and a deadline on every call", slices.Concat(vary(spec{}, lv, etcd, wal), vary(spec{Secure: true}, lv, etcd, wal))},
		{"state", "A million keys, with snapshots", each(spec{Nodes: 3, Clients: 256, Size: 256, Keys: 1e6}, 10*full, o.runs, lv)},
		{"kv", "The key-value example over HTTP", slices.Concat(vary(spec{}, results.KV), vary(spec{Reads: 90}, results.KV))},
		{"failover", "Failover", slices.Concat(
			each(spec{Kind: results.Kill, Nodes: 3}, full/3, o.runs, lv), each(spec{Kind: results.Stop, Nodes: 3}, full/3, o.runs, lv))},
		{"idle", "An idle cluster", each(spec{Kind: results.Idle, Nodes: 3}, 4*full, 1, lv)},
		{"groups", "Many groups", groups},
		{"groups-idle", "Idle groups", slices.Concat(each(onHosts(results.Idle, 1), 4*full, 1, lv), each(onHosts(results.Idle, 10000), 4*full, 1, lv))},
		{"groups-start", "Forming groups, and restarting a host", slices.Concat(
			each(onHosts(results.Form, 10000), full, o.runs, lv), each(onHosts(results.Restart, 10000), full, o.runs, lv))},
		{"groups-kill", "The death of a host", each(onHosts(results.Kill, 1000), short, o.runs, lv)},
		{"groups-neighbour", "One client's group beside a saturated group", each(onHosts(results.Neighbour, 4), full, o.runs, lv)},
		{"long", "A run ten times longer", slices.Concat(
			each(results.Row("", 256, 128), full, o.runs, lv), each(spec{Kind: results.Long, Nodes: 3, Clients: 256, Size: 128}, 10*full, 1, lv))},
		{"elections", "Saturating load", each(spec{Kind: results.Elections, Nodes: 3, Clients: 4096, Size: 128}, o.elections, 1, lv)},
	}
}

func suiteNames() (names []string) {
	for _, s := range catalogue(options{}) {
		names = append(names, s.name)
	}
	return names
}

// chosen returns the suites that the options ask for.
func chosen(o options) ([]suite, error) {
	if len(o.suites) == 0 {
		s := suite{name: "cells", title: "Durable throughput and latency"}
		for _, system := range o.systems {
			spec, err := complete(o.cell, system)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", system, err)
			}
			s.cells = append(s.cells, results.Cell{Spec: spec, Duration: o.duration, Planned: o.runs})
		}
		return []suite{s}, nil
	}
	for _, name := range o.suites {
		if name != "all" && !slices.Contains(suiteNames(), name) {
			return nil, fmt.Errorf("unknown suite %q: choose from all, %s", name, strings.Join(suiteNames(), ", "))
		}
	}
	return slices.DeleteFunc(catalogue(o), func(s suite) bool {
		return !slices.Contains(o.suites, s.name) && !slices.Contains(o.suites, "all")
	}), nil
}

// plan returns a file with all the cells to run, and no runs yet.
func plan(o options) (*results.File, error) {
	suites, err := chosen(o)
	if err != nil {
		return nil, err
	}
	f := &results.File{Version: results.Version}
	for _, s := range suites {
		var specs []results.Spec
		for _, c := range s.cells {
			if c.Duration == 0 || len(o.systems) > 0 && !slices.Contains(o.systems, c.Spec.System) || slices.Contains(specs, c.Spec) {
				continue
			}
			specs = append(specs, c.Spec)
			if shared := f.Cell(c.Spec); shared != nil {
				shared.Duration = max(shared.Duration, c.Duration)
			} else {
				f.Cells = append(f.Cells, &c)
			}
		}
		f.Suites = append(f.Suites, results.Suite{Name: s.name, Title: s.title, Specs: specs})
	}
	if len(f.Cells) == 0 {
		return nil, errors.New("these flags leave nothing to measure")
	}
	if o.profiled() && len(f.Cells) > 1 {
		return nil, fmt.Errorf("a profile is of one cell, but these flags give %d: name one system with -systems, and no -suite", len(f.Cells))
	}
	return f, nil
}

// schedule returns the cells in the order of their runs. Each round runs every
// cell once, and among the systems that share a load another goes first. Cells
// with fewer runs than the others come at the end.
func schedule(cells []*results.Cell, rounds int) (order []*results.Cell) {
	var groups [][]*results.Cell
	var once []*results.Cell
	for _, c := range cells {
		switch last := len(groups) - 1; {
		case c.Planned < rounds:
			once = append(once, c)
		case last >= 0 && sameLoad(groups[last][0].Spec, c.Spec):
			groups[last] = append(groups[last], c)
		default:
			groups = append(groups, []*results.Cell{c})
		}
	}
	for round := range rounds {
		for _, g := range groups {
			order = append(append(order, g[round%len(g):]...), g[:round%len(g)]...)
		}
	}
	return append(order, once...)
}

func sameLoad(a, b results.Spec) bool {
	a.System = b.System
	if a.Kind == "" {
		a.Groups = b.Groups // the numbers of groups take turns, as systems do
	}
	return a == b
}
