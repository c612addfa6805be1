package main

import (
	"fmt"

	"github.com/heardof/heardof/bench/internal/results"
)

func throughput(f *results.File) figure {
	p := panel{
		title: "Throughput: 3 nodes, 128 B, sync on (median, lowest and highest)",
		x:     "closed-loop clients", y: "commands a second", log: true,
	}
	for _, c := range f.Measured("rows") {
		if c.Spec.Size == 128 {
			p.add(c.Spec.System, float64(c.Spec.Clients), c.Spread(results.Rate))
		}
	}
	return figure{"throughput", []panel{p}}
}

func latency(f *results.File) figure {
	p50 := panel{title: "p50, open loop: 3 nodes, 128 B", x: "commands offered a second", y: "ms from when a command was due", log: true}
	p99 := p50
	p99.title = "p99 (both are lower bounds past a system's capacity)"
	for _, c := range f.Measured("latency") {
		p50.add(c.Spec.System, float64(c.Spec.Rate), c.Spread(results.P50))
		p99.add(c.Spec.System, float64(c.Spec.Rate), c.Spread(results.P99))
	}
	return figure{"latency", []panel{p50, p99}}
}

func timeline(f *results.File, suite string) figure {
	rate := panel{x: "seconds", y: "commands a second"}
	memory := panel{title: "Memory of all nodes and clients", x: "seconds", y: "MB"}
	exactly := func(v float64) results.Spread { return results.Spread{Lowest: v, Median: v, Highest: v, N: 1} }
	for _, c := range f.Measured(suite) {
		for _, s := range c.Runs[0].Timeline {
			rate.title = fmt.Sprintf("Throughput: %d clients × %d B", c.Spec.Clients, c.Spec.Size)
			rate.add(c.Spec.System, s.At.Seconds(), exactly(s.Rate))
			if s.Resident > 0 {
				memory.add("resident", s.At.Seconds(), exactly(float64(s.Resident)/1e6))
				memory.add("anonymous", s.At.Seconds(), exactly(float64(s.Anonymous)/1e6))
			}
		}
	}
	return figure{suite, []panel{rate, memory}}
}
