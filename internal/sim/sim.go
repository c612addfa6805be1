// Package sim runs a cluster of production log replicas in virtual time, under
// faults drawn from a seed, and checks everything that they do.
//
// A run has four stages. First faults strike while clients and operators work.
// Then the faults end, though as many members as the algorithm tolerates may stay
// down, and the rest must make progress. Then all come back and must converge.
// Last comes one fault of the kind that only a whole cluster can survive, or the
// end of the cluster: then one founded on its backup goes through the first three.
package sim

import (
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// tick is the heartbeat interval in virtual time.
const tick = 50 * time.Millisecond

// patience is how much virtual time a healed cluster gets to make progress.
const patience = 60 * time.Second

// maxEvents is far more than can be under way in a cluster that works.
const maxEvents = 300_000

// Options describe a run. The same Options give the same run.
type Options struct {
	Seed      uint64
	Algorithm rounds.Algorithm
	Nodes     int
	// Witnesses is how many of the Nodes found the cluster as witnesses. With any, operators make more.
	Witnesses int
	// Switches are the algorithms that operators may switch to.
	Switches []rounds.Algorithm
	// Command, if set, makes what clients propose.
	Command func(*rand.Rand) []byte
	// NewFSM, if set, makes a state machine for each start of each node.
	NewFSM func(*rand.Rand) FSM
	// LargeBacklog ends the run with a stuck FSM and commands so large that the
	// backlog's limit in bytes is reached first. That takes too long for every seed.
	LargeBacklog bool
	// Trace, if set, receives a line for each event.
	Trace io.Writer
}

// FSM is a state machine under test. An error ends the run.
type FSM interface {
	Apply(index uint64, cmd []byte) (result []byte, err error)
}

// Stats say what a run covered.
type Stats struct {
	Slots, Commands, Reads         int
	Crashes, LostWrites            int
	Partitions, Elections          int
	Dropped, Corrupted             int
	Detours                        int
	Snapshots, Installs, Mendings  int
	Epochs, Joins, Wipes, Removals int
	Switches, Transfers            int
	Rollbacks, Divergences         int
	// Twins counts second directories under one ID, Rejections the nodes that were
	// turned away as such, and Comebacks the displaced ones that returned.
	Twins, Rejections, Comebacks int
	// Garbled counts flipped bits in headers, Topologies the networks with few
	// links, and Clogs the coordinators that could send only heartbeats.
	Garbled, Topologies, Clogs int
	// UnstoredChunks counts the parts of peers' snapshots that a disk had no room for.
	UnstoredChunks int
	// Closes counts clean stops, and Abandons the requests that were given up.
	Closes, Abandons int
	// Rewinds counts the nodes that went on with their FSM on an empty store.
	Rewinds int
	// Backlogs counts the stuck FSMs whose backlog reached the limit in slots, and LargeBacklogs that in bytes.
	Backlogs, LargeBacklogs int
	// Backups and Recoveries count the clusters founded on a backup and on a
	// survivor's directory, and Salvaged the commands that it held only as votes.
	Backups, Recoveries, Salvaged int
	// These count the foundings that were held up, by what the odd founder had.
	OtherMembers, OtherAlgorithms, OtherBackups, OtherDirectories int
	// Recruits counts the standbys that heeded another's summons to found a cluster.
	Recruits int
	// DeadRemoved counts the members that a coordinator removed by itself.
	DeadRemoved int
	// Checkpoints counts those of witnesses, and Promotions the witnesses that got a state. PassedOn counts the clusters
	// that went on from a witness's log, and Strandings those that had to wait as it had dropped that.
	Checkpoints, Promotions, PassedOn, Strandings int
	// Evictions counts the idempotency keys that expired.
	Evictions int
	// Retries counts commands whose idempotency key had been used.
	Retries int
	// Submissions counts the commands that committed in order, Terms those that were given out,
	// and Fenced the commands that were turned down for theirs.
	Submissions, Terms, Fenced int
	// Additions counts the standbys that were added, Returns the removed members that became
	// standbys, Turnovers the changes that replaced every member, and Vetoes the refused joins.
	Additions, Returns, Turnovers, Vetoes int
	// Sleeps counts the times that a replica fell asleep, and Silences the clusters that were then seen to be silent.
	Sleeps, Silences int
	// Doomed counts runs that ended with too few voters left to demand progress.
	Doomed int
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
	now     time.Duration
	events  eventQueue
	planned uint64

	nodes        []*node
	founders     []string
	callers      []string // those of them that summon the others, or nil if they are no standbys
	backup       []byte   // the image that the founders were restored from, if any
	snapshots    log.SnapshotConfig
	witnessBytes uint64
	fsmKind      fsmKind
	ordered      bool          // clients use Submit and Lead too, and so raise the cluster to protocol version 2
	vets         bool          // the application is asked about each joiner
	watched      bool          // the replicas have a watch, and so may sleep
	launches     int           // counts the starts of all nodes
	activity     int           // counts their messages
	quietUntil   time.Duration // the clients do nothing before then
	padding      int           // the bytes that clients add to each command
	weather      weather
	cut          [maxNodes][maxNodes]bool // [from][to]
	clogged      [maxNodes][maxNodes]bool // the same, for all that is not urgent
	starts       map[uint64]*node         // by session
	history      history
	recording    recording
	forgery      forgery
	stats        Stats
	hash         hash.Hash64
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
	if w.survive() {
		w.trial()
	}
	w.stats.Commands, w.stats.Evictions = len(w.history.commands), w.history.keys.evicted
	w.review()
	return w.stats, nil
}

// survive takes a new cluster through the first three stages, and reports whether it still works.
func (w *world) survive() bool {
	w.misfound()
	w.storm()
	w.recoverPartly()
	whole := w.recoverFully()
	if !whole {
		w.stats.Doomed++
	} else if w.watched && w.chance(0.7) {
		w.demandSleep()
	}
	return whole
}

// review makes the counts and checks that need all of a cluster's slots.
func (w *world) review() {
	w.stats.Slots += len(w.history.slots)
	w.countRepeats()
	w.replayAll()
}

func newWorld(o Options) (*world, error) {
	if _, err := log.Check(o.Algorithm, o.Nodes); err != nil {
		return nil, err
	}
	if o.Nodes >= maxMade {
		return nil, fmt.Errorf("the simulator runs at most %d nodes", maxMade-1)
	}
	w := &world{Options: o, rng: rand.New(rand.NewPCG(o.Seed, uint64(o.Nodes))), hash: fnv.New64a(), starts: map[uint64]*node{}}
	w.history, w.recording, w.forgery = newHistory(pick(w, keysInUse, keysInUse/2, 2)), recording{}, newForgery()
	w.fsmKind = pick(w, plainFSM, hashedFSM, durableFSM, batchFSM)
	w.ordered = w.chance(0.6)
	w.snapshots = log.SnapshotConfig{Bytes: pick[uint64](w, 0, 600, 3000), Commands: pick[uint64](w, 0, 20), ChunkBytes: pick(w, 0, 40)}
	w.vets, w.watched = w.chance(0.5), o.Seed%5 == 0 || o.Seed%5 == 2
	if o.Witnesses > 0 {
		w.witnessBytes = pick[uint64](w, roomyLog, roomyLog, 4000, 1)
	}
	w.newFounders()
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
	if w.planned++; len(w.events) > maxEvents {
		w.violate("progress", "messages breed without end")
	}
	w.events.push(event{at: w.now + d, order: w.planned, do: do})
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

// runUntil runs events until done holds, and reports false if limit passes first.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	for deadline := w.now + limit; !done(); {
		if len(w.events) == 0 || w.events[0].at > deadline {
			w.now = deadline
			return false
		}
		e := w.events.pop()
		w.now = e.at
		e.do()
	}
	return true
}
