package rsm

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// loop is the one goroutine that touches the replica. It decides nothing: it
// passes events in and carries the replica's output to the disk, the network
// and the applier, none of which can make it wait.
type loop struct {
	*Node
	replica *log.Replica
	workers sync.WaitGroup

	writes  chan *log.Write
	written chan error
	writing bool
	loads   chan log.Load
	loaded  chan loadResult

	proposed map[uint64]*request // bundle → its first request
	commands [][]byte            // reused for each bundle
	reading  map[uint64]*readGroup
	reporter reporter
}

type loadResult struct {
	id        string
	decisions []log.Batch
	err       error
}

func newLoop(n *Node, replica *log.Replica) *loop {
	return &loop{
		Node: n, replica: replica,
		writes: make(chan *log.Write, 1), written: make(chan error, 1),
		// The replica has at most one load under way for each peer.
		loads: make(chan log.Load, rounds.MaxProcesses), loaded: make(chan loadResult),
		proposed: map[uint64]*request{}, reading: map[uint64]*readGroup{},
		reporter: reporter{logger: n.cfg.Logger, refusals: map[string]error{}},
	}
}

func (l *loop) run() {
	l.workers.Go(l.writeToStore)
	l.workers.Go(l.loadFromStore)
	l.workers.Go(func() {
		if err := l.machine.run(l.stopping); err != nil {
			l.stop(err)
		}
	})
	ticker := time.NewTicker(l.cfg.FailureTimeout / log.SuspectTicks)
	defer ticker.Stop()
	for l.Err() == nil {
		l.step()
		l.await(ticker.C)
	}
	l.shutDown()
}

// await takes in one event, and then the messages that are already there, so
// that one write and one send serve them all.
func (l *loop) await(ticks <-chan time.Time) {
	select {
	case <-l.stopping:
	case <-l.inbox.wake:
	case d := <-l.inbox.urgent:
		l.deliver(d)
	case d := <-l.inbox.bulk:
		l.deliver(d)
	case err := <-l.written:
		l.onWritten(err)
	case r := <-l.loaded:
		l.onLoaded(r)
	case r := <-l.inbox.refusals:
		l.reporter.refusals[r.id] = r.err
		l.publish()
	case <-ticks:
		l.drain(l.inbox.urgent) // heartbeats that have come must count before the tick does
		l.replica.Tick()
		l.reporter.remind()
	}
	l.drain(l.inbox.urgent)
	l.drain(l.inbox.bulk)
}

func (l *loop) drain(lane chan delivery) {
	for range len(lane) {
		l.deliver(<-lane)
	}
}

func (l *loop) deliver(d delivery) {
	if d.messages == nil {
		l.replica.Disconnected(d.from.ID)
	}
	for i := range d.messages {
		l.replica.Receive(d.from, &d.messages[i])
	}
}

func (l *loop) step() {
	if hint := l.inbox.latestHint.Swap(nil); hint != nil {
		l.replica.Hint(*hint)
	}
	l.replica.Applied(l.machine.slot.Load())
	l.takeProposals()
	l.takeReads()

	out := l.replica.Flush()
	if out.Err != nil {
		l.stop(out.Err)
		return
	}
	if out.Changed {
		l.publish()
	}
	if out.Write != nil {
		l.writing = true
		l.writes <- out.Write
	}
	for i := range out.Messages {
		l.transport.Send(out.Messages[i].To, &out.Messages[i].Message)
	}
	l.transport.Flush()
	for _, load := range out.Loads {
		l.loads <- load
	}
	for _, c := range out.Commits {
		l.machine.push(l.job(c))
	}
}

// job pairs a commit with the callers that wait for it.
func (l *loop) job(c log.Commit) job {
	j := job{Commit: c}
	for i, b := range c.Bundles {
		if b.Own != 0 {
			if j.requests == nil {
				j.requests = make([]*request, len(c.Bundles))
			}
			j.requests[i] = l.proposed[b.Own]
			delete(l.proposed, b.Own)
		}
	}
	if c.Read != 0 {
		j.readers = l.reading[c.Read]
		delete(l.reading, c.Read)
	}
	return j
}

func (l *loop) writeToStore() {
	for w := range l.writes {
		l.written <- l.store.Write(w)
	}
}

func (l *loop) onWritten(err error) {
	l.writing = false
	if err != nil {
		l.stop(fmt.Errorf("write to the store: %w", err))
		return
	}
	l.replica.Written()
}

func (l *loop) loadFromStore() {
	for load := range l.loads {
		decisions, err := l.store.Decisions(load.From, load.Slots, load.Bytes)
		put(l.loaded, loadResult{load.For, decisions, err}, l.stopping)
	}
}

func (l *loop) onLoaded(r loadResult) {
	if r.err != nil {
		l.stop(fmt.Errorf("read from the store: %w", r.err))
		return
	}
	l.replica.Loaded(r.id, r.decisions)
}

func (l *loop) shutDown() {
	if l.failed {
		l.cfg.Logger.Error("the node stops", "error", l.cause)
	}
	unknown := fmt.Errorf("%w: %w", ErrOutcomeUnknown, l.cause)
	l.waiting.refuse(l.cause)
	for _, first := range l.proposed {
		first.failAll(unknown)
	}
	var err error
	if l.writing {
		err = <-l.written
	}
	if !l.failed && err == nil {
		err = l.storeDecisions()
	}
	close(l.writes)
	close(l.loads)
	l.workers.Wait()
	l.machine.abandon(unknown)
	l.closeErr = errors.Join(err, l.release())
	l.view.close()
	close(l.done)
}

// storeDecisions writes the decisions that were waiting for company, so that
// the next start finds the FSM where this one left it.
func (l *loop) storeDecisions() error {
	if l.writing {
		l.replica.Written()
	}
	l.replica.Sync()
	if w := l.replica.Flush().Write; w != nil {
		return l.store.Write(w)
	}
	return nil
}
