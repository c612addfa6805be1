package rsm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
)

// loop is the one goroutine that touches the replica. It decides nothing: it
// passes events in and carries the replica's output to the disk, the network
// and the applier, none of which can make it wait.
type loop struct {
	*Node
	replica *log.Replica
	// life ends with the loop, and with it the workers.
	life    context.Context
	fail    context.CancelCauseFunc
	workers sync.WaitGroup

	writes    chan *log.Write
	written   chan error
	writingAt time.Time // zero if no write is in flight
	loads     *queue[log.Load]
	files     *queue[fileTask]
	jobs      *queue[job]

	proposed    map[uint64]bundle
	commands    []log.Command // reused for each bundle
	submitFirst bool          // see takeCommands
	audits      []audit       // reused too
	reading     map[uint64]*readGroup
	calls       map[uint64]*call

	leaveBy  time.Time // set once Close has been called
	clock    *clock
	pacer    pacer
	repair   repair
	problems problems
	reporter reporter
	metas    metaCache
	backlog  backlog

	captureRetry captureRetry
	stallLogged  time.Time // when warnOfStall last did
	statusAge    int       // in ticks
}

// errLeft ends a loop that Close has asked to end.
var errLeft = errors.New("closed")

func newLoop(n *Node) *loop {
	l := &loop{
		Node: n, writes: make(chan *log.Write, 1), written: make(chan error, 1),
		loads: newQueue[log.Load](), files: newQueue[fileTask](), jobs: newQueue[job](),
		proposed: map[uint64]bundle{}, reading: map[uint64]*readGroup{}, calls: map[uint64]*call{},
		reporter: reporter{cfg: &n.cfg}, captureRetry: captureRetry{backoff: n.newBackoff(captureBackoff)},
	}
	l.life, l.fail = context.WithCancelCause(n.ctx)
	return l
}

// run returns why the loop ended, which is nil for Close.
func (l *loop) run() error {
	l.workers.Go(l.writeToStore)
	l.workers.Go(func() { l.loads.serve(l.life.Done(), l.load) })
	l.workers.Go(l.keepFiles)
	l.workers.Go(l.applyJobs)
	l.clock = newClock(l.cfg.FailureTimeout / log.SuspectTicks)
	defer l.clock.timer.Stop()
	for l.step(); l.life.Err() == nil; l.step() {
		l.await()
	}
	cause := context.Cause(l.life)
	if errors.Is(cause, errLeft) {
		cause = nil
	}
	l.shutDown(cause)
	return cause
}

// await takes in one event, and then the messages that are already there, so
// that one write and one send serve them all.
func (l *loop) await() {
	var delivered *delivery
	select {
	case <-l.inbox.wake:
	case d := <-l.inbox.urgent:
		delivered = &d
	case d := <-l.inbox.bulk:
		delivered = &d
	case err := <-l.written:
		l.onWritten(err)
	case errand := <-l.inbox.errands:
		errand(l)
	case <-l.clock.timer.C:
		l.tick()
	}
	l.giveHeldTicks()
	if delivered != nil {
		l.deliver(*delivered)
	}
	l.drain(l.inbox.urgent)
	l.drain(l.inbox.bulk)
}

func (l *loop) tick() {
	l.giveHeldTicks()
	l.drain(l.inbox.urgent) // heartbeats that have come must count before the tick does
	if l.clock.due() {
		l.tickReplica()
	}
	l.clock.wind(l.replica.Rest())
	l.warnOfStall()
}

// steadyTicks is how often a ready node renews its status when the replica reports
// no change. An idle node wakes no more often than that.
const steadyTicks = 3

// statusStale reports whether the status is due for what changes with time alone,
// such as who is reachable. A node that is not ready renews it at each tick, since
// somebody may be waiting for that.
func (l *loop) statusStale() bool {
	return l.statusAge > 0 && (l.statusAge+l.clock.stride > steadyTicks || !l.reporter.last.Ready)
}

// giveHeldTicks brings a resting replica's time up to date, so that it does not
// take a new event for an old one.
func (l *loop) giveHeldTicks() {
	for l.clock.held() {
		l.tickReplica()
	}
}

func (l *loop) tickReplica() {
	l.replica.Tick()
	l.statusAge++
}

func (l *loop) drain(lane chan delivery) {
	for range len(lane) {
		l.deliver(<-lane)
	}
}

func (l *loop) deliver(d delivery) {
	if d.addr != "" {
		l.replica.Locate(d.from, d.addr)
	} else if d.messages == nil {
		l.replica.Disconnected(d.from.ID)
	}
	for i := range d.messages {
		switch m := &d.messages[i]; {
		case l.repair.scouting && !m.Urgent():
			l.replica.Arriving(d.from) // a scout's store is in memory, so it takes in no data
		case m.Kind == log.KindRoster && l.network.awaitsFounders():
		default:
			l.replica.Receive(d.from, m)
		}
	}
}

// report has the loop run a worker's errand, unless the loop has ended.
func (l *loop) report(errand func()) { put(l.inbox.errands, func(*loop) { errand() }, l.life.Done()) }

// abort is fail for a worker.
func (l *loop) abort(err error) {
	l.fail(err)
	l.inbox.poke()
}

func (l *loop) step() {
	if l.life.Err() != nil {
		return
	}
	if hint := l.inbox.latestHint.Swap(nil); hint != nil {
		l.hint = *hint
		l.replica.Hint(l.hint)
	}
	l.audits = l.machine.audits.take(l.audits)
	for _, a := range l.audits {
		l.replica.Audited(a.Audit, a.anew)
	}
	l.replica.Applied(l.machine.slot.Load())
	l.takeCommands()
	l.seekTerm()
	l.takeReads()
	l.dropAbandonedCalls()
	l.leave()

	out := l.replica.Flush()
	if out.Err != nil {
		l.fail(out.Err)
		return
	}
	flying := len(l.proposed)
	l.carryOut(out)
	// Commands that were held for a bundle need not also wait for a slow Apply.
	if len(l.proposed) < flying && !l.pacer.gathers() && l.commandsWait() {
		l.inbox.poke()
	}
	if l.clock.stride > 1 {
		if rest := l.replica.Rest(); rest < l.clock.stride {
			l.clock.wind(rest)
		}
	}
}

func (l *loop) carryOut(out *log.Output) {
	l.machine.awaited.Store(out.Backlogged || l.leadership.seeksTerm() || !l.leaveBy.IsZero() || l.machine.groups.Load() >= maxReadGroups)
	l.view.hear(out.Heard)
	if out.Changed || l.statusStale() {
		l.statusAge = 0
		l.publish()
	}
	l.leadership.hold(out.Term)
	// Callers first: a send can take as long as answering them does.
	for _, c := range out.Commits {
		if c.Capture != nil && l.postpones() {
			l.replica.Captured(*c.Capture, errPostponed)
		} else {
			l.jobs.push(l.job(c))
		}
	}
	for i := range out.Messages {
		l.network.transport.Send(out.Messages[i].To, &out.Messages[i].Message)
	}
	l.network.transport.Flush()
	if out.Write != nil {
		l.writingAt = time.Now()
		l.writes <- out.Write
	}
	for _, load := range out.Loads {
		l.loads.push(load)
	}
	for _, o := range out.Outcomes {
		l.answer(o)
	}
	for _, j := range out.Joiners {
		go l.vet(j)
	}
	for _, s := range out.Discards {
		l.files.push(fileTask{discard: &s})
	}
	for _, c := range out.Chunks {
		l.files.push(fileTask{chunk: c})
	}
}

func (l *loop) writeToStore() {
	for w := range l.writes {
		l.written <- l.store.Write(w)
	}
}

func (l *loop) onWritten(err error) {
	took := time.Since(l.writingAt)
	l.stats.Sync.add(took.Microseconds())
	l.pacer.synced(took)
	if l.writingAt = (time.Time{}); err != nil {
		l.fail(fmt.Errorf("write to the store: %w", err))
		return
	}
	l.replica.Written()
}
