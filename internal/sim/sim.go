// Package sim runs a cluster of production log replicas in virtual time, under
// faults drawn from a seed, and checks everything that they do.
//
// A run has three stages. First faults strike while clients work. Then the
// faults end, though as many members as the algorithm tolerates may stay down,
// and the rest must make progress. Last, all come back and must converge.
package sim

import (
	"container/heap"
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/heardof/heardof/rounds"
)

// tick is the heartbeat interval in virtual time.
const tick = 50 * time.Millisecond

// patience is how much virtual time a healed cluster gets to make progress.
const patience = 60 * time.Second

// Options describe a run. The same Options give the same run.
type Options struct {
	Seed      uint64
	Algorithm rounds.Algorithm
	Nodes     int
	// Command, if set, makes what clients propose.
	Command func(*rand.Rand) []byte
	// NewFSM, if set, makes a state machine for each start of each node.
	NewFSM func(*rand.Rand) FSM
	// Trace, if set, receives a line for each event.
	Trace io.Writer
}

// FSM is a state machine under test. An error ends the run.
type FSM interface {
	Apply(index uint64, cmd []byte) (result []byte, err error)
}

// Stats say what a run covered.
type Stats struct {
	Slots, Commands, Reads int
	Crashes, LostWrites    int
	Partitions, Elections  int
	Dropped, Corrupted     int
	// Repeats counts decided bundles that the log kept from being applied twice.
	Repeats int
	// Replayed counts the rounds that were run again in lock-step.
	Replayed int
	// Fingerprint is a hash of all messages and their times.
	Fingerprint uint64
}

// Violation is a broken guarantee.
type Violation struct {
	Seed uint64
	// Property is a short name, such as "agreement".
	Property string
	Detail   string
	At       time.Duration
}

func (v *Violation) Error() string {
	return fmt.Sprintf("seed %d, at %v: %s: %s", v.Seed, v.At, v.Property, v.Detail)
}

type world struct {
	Options
	rng     *rand.Rand
	machine *rounds.Machine
	now     time.Duration
	events  eventQueue
	planned uint64

	nodes     []*node
	weather   weather
	cut       [][]bool // [from][to]
	history   history
	recording recording
	forgery   forgery
	stats     Stats
	hash      hash.Hash64
}

// Run performs one run. A broken guarantee comes back as a *Violation.
func Run(o Options) (stats Stats, err error) {
	w, err := newWorld(o)
	if err != nil {
		return Stats{}, err
	}
	defer func() {
		stats, stats.Fingerprint = w.stats, w.hash.Sum64()
		switch p := recover().(type) {
		case nil:
		case *Violation:
			err = p
		default:
			err = &Violation{Seed: o.Seed, Property: "panic", Detail: fmt.Sprintf("%v\n%s", p, debug.Stack()), At: w.now}
		}
	}()
	w.storm()
	w.recoverPartly()
	w.recoverFully()
	w.replayAll()
	return w.stats, nil
}

func newWorld(o Options) (*world, error) {
	machine, err := o.Algorithm.For(o.Nodes)
	if err != nil {
		return nil, err
	}
	w := &world{Options: o, machine: machine, rng: rand.New(rand.NewPCG(o.Seed, uint64(o.Nodes))), hash: fnv.New64a()}
	w.history, w.recording, w.forgery = newHistory(), recording{}, newForgery()
	for i := range o.Nodes {
		w.nodes = append(w.nodes, &node{world: w, seat: rounds.Process(i), id: fmt.Sprintf("n%02d", i)})
		w.cut = append(w.cut, make([]bool, o.Nodes))
	}
	return w, nil
}

// violate ends the run. It unwinds to Run, out of whatever callback noticed.
func (w *world) violate(property, format string, args ...any) {
	panic(&Violation{Seed: w.Seed, Property: property, Detail: fmt.Sprintf(format, args...), At: w.now})
}

func (w *world) tracef(format string, args ...any) {
	if w.Trace != nil {
		_, _ = fmt.Fprintf(w.Trace, "%12v  %s\n", w.now, fmt.Sprintf(format, args...))
	}
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func (w *world) upTo(d time.Duration) time.Duration { return 1 + time.Duration(w.rng.Int64N(int64(d))) }

func pick[T any](w *world, choices ...T) T { return choices[w.rng.IntN(len(choices))] }

func (w *world) after(d time.Duration, do func()) {
	w.planned++
	heap.Push(&w.events, event{at: w.now + d, order: w.planned, do: do})
}

// runUntil runs events until done holds, and reports false if limit passes first.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	for deadline := w.now + limit; !done(); {
		if len(w.events) == 0 || w.events[0].at > deadline {
			w.now = deadline
			return false
		}
		e := heap.Pop(&w.events).(event)
		w.now = e.at
		e.do()
	}
	return true
}

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || (q[i].at == q[j].at && q[i].order < q[j].order)
}
func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }
func (q *eventQueue) Pop() any {
	last := len(*q) - 1
	e := (*q)[last]
	(*q)[last], *q = event{}, (*q)[:last]
	return e
}
