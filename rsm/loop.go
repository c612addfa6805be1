package rsm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// loop alone touches the replica, one turn at a time. It decides nothing: it
// passes events in and carries the replica's output to the disk, the network
// and the applier, none of which can make it wait.
type loop struct {
	*Node
	replica *log.Replica
	// life ends with the loop, and with it the workers.
	life    context.Context
	fail    context.CancelCauseFunc
	workers sync.WaitGroup

	writes    worker[*log.Write]
	written   chan error
	wrote     func(error) // reports the end of a write
	first     *log.Write  // a group's, until the loop starts
	writingAt time.Time   // zero if no write is in flight
	loads     worker[log.Load]
	files     worker[fileTask]
	incoming  incoming // the file keeper's
	jobs      worker[job]
	writing   capture    // the applier's
	taken     []delivery // reused for each drain

	proposed    map[uint64]bundle
	uncommitted share         // of the host's budget, for those bundles
	commands    []log.Command // reused for each bundle
	submitFirst bool          // see takeCommands
	audits      []audit       // reused too
	reading     map[uint64]*readGroup
	calls       map[uint64]*call

	leaveBy  time.Time // set once Close has been called
	clock    clock
	pacer    pacer
	repair   repair
	problems problems
	reporter reporter
	metas    metaCache
	backlog  backlog
	intake   *intake // nil unless it is a group's, and has no vote

	captureRetry captureRetry
	stallLogged  time.Time // when warnOfStall last did
	statusAge    int       // in ticks
	asleep       bool      // the replica needs no ticks
	dozed        bool      // the status has been published since it began to say so
}

// errLeft ends a loop that Close has asked to end.
var errLeft = errors.New("closed")

func newLoop(n *Node) *loop {
	l := &loop{
		Node: n, written: make(chan error, 1),
		proposed: map[uint64]bundle{},
		reporter: reporter{cfg: &n.cfg}, captureRetry: captureRetry{backoff: n.newBackoff(captureBackoff)},
	}
	l.writes.do, l.loads.do, l.files.do, l.jobs.do = (*loop).writeToStore, (*loop).load, (*loop).keepFile, (*loop).applyJob
	if n.group != nil {
		l.uncommitted.budget = &n.group.host.uncommitted
	}
	l.incoming.retry = n.newBackoff(transferBackoff)
	l.wrote = func(err error) {
		l.written <- err
		l.inbox.poke()
	}
	l.life, l.fail = context.WithCancelCause(n.ctx)
	return l
}

// serve is the life of a lone node's loop. A host's crew gives its groups their turns.
func (l *loop) serve() {
	for l.turn(); l.life.Err() == nil; l.turn() {
		<-l.inbox.wake
	}
	l.follow(l)
}

func (l *loop) turn() {
	l.inbox.news.Store(false)
	if l.clock.timer == nil {
		l.clock.start(l.cfg.FailureTimeout/log.SuspectTicks, l.inbox.poke)
		if l.first != nil {
			l.write(l.first)
		}
		l.first = nil
		l.inbox.poke() // for what has come before this loop began
	} else if l.life.Err() == nil {
		l.takeNews()
	}
	l.step()
}

// end returns why the loop has ended, which is nil for Close.
func (l *loop) end() error {
	l.clock.stop()
	l.endIntake()
	cause := context.Cause(l.life)
	if errors.Is(cause, errLeft) {
		cause = nil
	}
	l.shutDown(cause)
	return cause
}

// takeNews takes in all that is there, so that one write and one send serve it all.
func (l *loop) takeNews() {
	l.giveHeldTicks()
	if errand := l.inbox.nextErrand(); errand != nil {
		errand(l)
	}
	if !l.writingAt.IsZero() && len(l.written) > 0 {
		l.onWritten(<-l.written)
	}
	l.drain(&l.inbox.mail.urgent) // heartbeats that have come must count before a tick does
	if l.clock.rang.Swap(false) && !l.clock.stands() {
		l.tick()
	}
	// Messages wait while the host's memory is full of commands that this group's FSM has yet to apply.
	if !l.unapplied.exceeded() {
		l.drain(&l.inbox.mail.bulk)
	}
}

func (l *loop) tick() {
	late := l.clock.lateness()
	if l.clock.due() {
		l.tickReplica()
	}
	if l.group != nil {
		l.clock.ease(late)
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
	if l.group != nil { // thousands of groups cannot afford as much, and each renews it before it sleeps
		return l.statusAge >= log.SuspectTicks || (l.statusAge >= steadyTicks && !l.reporter.last.Ready)
	}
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

// report has the loop run a worker's errand, unless the loop has ended.
func (l *loop) report(errand func()) { l.inbox.ask(func(*loop) { errand() }, l.life.Done()) }

// abort is fail for a worker.
func (l *loop) abort(err error) {
	l.fail(err)
	l.inbox.poke()
}

func (l *loop) step() {
	if l.life.Err() != nil {
		return
	}
	l.takeHint()
	l.beginTurns()
	applied := l.machine.slot.Load() // before the audits, or a group could fall asleep without the last of them
	l.audits = l.machine.audits.take(l.audits)
	for _, a := range l.audits {
		l.replica.Audited(a.Audit, a.anew)
	}
	l.replica.Applied(applied)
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
	l.endTurns()
	// Commands that were held for a bundle need not also wait for a slow Apply.
	if len(l.proposed) < flying && !l.pacer.gathers() && l.commandsWait() {
		l.inbox.poke()
	}
	l.setClock()
}

func (l *loop) carryOut(out *log.Output) {
	l.machine.awaited.Store(out.Backlogged || l.leadership.seeksTerm() || !l.leaveBy.IsZero() || l.machine.groups.Load() >= maxReadGroups)
	l.machine.hurried.Store(out.CaptureAwaited)
	l.asleep, l.dozed = out.Asleep, l.dozed && out.Asleep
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
			l.jobs.give(l, l.job(c))
		}
	}
	for i := range out.Messages {
		if e := &out.Messages[i]; !l.withholds(e) {
			l.network.transport.Send(e.To, &e.Message)
		}
	}
	if len(out.Messages) > 0 {
		l.network.transport.Flush()
	}
	if out.Write != nil {
		l.write(out.Write)
	}
	for _, load := range out.Loads {
		l.loads.give(l, load)
	}
	for _, o := range out.Outcomes {
		l.answer(o)
	}
	for _, j := range out.Joiners {
		go l.vet(j)
	}
	for _, s := range out.Discards {
		l.files.give(l, fileTask{discard: &s})
	}
	for _, c := range out.Chunks {
		l.files.give(l, fileTask{chunk: c})
	}
}

// write starts a write. A host's store has a goroutine of its own for those of all its groups.
func (l *loop) write(w *log.Write) {
	l.writingAt = time.Now()
	l.group.learn(w.Identity)
	if shared, ok := l.store.(*storage.Group); ok {
		shared.Begin(w, l.wrote)
	} else {
		l.writes.give(l, w)
	}
}

func (l *loop) writeToStore(w **log.Write) { l.wrote(l.store.Write(*w)) }

func (l *loop) onWritten(err error) {
	took := time.Since(l.writingAt)
	l.view.observe(&l.view.sync, took.Microseconds())
	l.pacer.synced(took)
	if l.writingAt = (time.Time{}); err != nil {
		l.fail(writeFailed(err))
		return
	}
	l.replica.Written()
}

func writeFailed(cause error) error { return fmt.Errorf("write to the store: %w", cause) }

// enter adds to a map that is made only when it is needed, as most groups never do need it.
func enter[V any](m *map[uint64]V, ticket uint64, v V) {
	if *m == nil {
		*m = map[uint64]V{}
	}
	(*m)[ticket] = v
}
