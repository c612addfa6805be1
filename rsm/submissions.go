package rsm

import (
	"fmt"
	"sync"

	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/log"
)

// maxSubmittedBytes is how many bytes of submissions may wait before Submit blocks.
const maxSubmittedBytes = 64 << 20

// submissions holds copies of the submitted commands that the log has not taken yet, in order.
type submissions struct {
	mu           sync.Mutex
	groups       []*submitted
	count, bytes int
	spare        []byte        // the buffer of a group that has left
	room         chan struct{} // unless nil, blocked callers wait for it to be closed
	refusal      error         // unless nil, why nothing may be added
	barred       bool          // for good
	cluster      log.ClusterID // zero while the node has none
	share        share         // of the host's budget, in bytes
}

func (q *submissions) setCluster(id log.ClusterID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.cluster = id
}

// checkTerm refuses a term of another cluster. While the node has none, that is left to take.
func (q *submissions) checkTerm(given uint64) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.foreign(given)
}

// foreign is checkTerm for a caller that holds the lock.
func (q *submissions) foreign(given uint64) error {
	if given == 0 || q.cluster.IsZero() {
		return nil
	}
	return refused(term.Foreign(given, term.Tag(q.cluster)))
}

// submitted is the submissions of one bundle. They share a buffer and a channel, so that each
// costs its caller little.
type submitted struct {
	all    []*Pending
	data   []byte // their commands, end to end
	weight int    // toward the size of a bundle
	// Once the log has taken the group, sent are those of all that went with it.
	taken bool
	sent  []*Pending
	done  chan struct{}
}

// add queues p, and reports whether it is the first to wait. If the queue is full it returns
// a channel instead, which is closed when that may have changed.
func (q *submissions) add(p *Pending, command []byte, limit int) (first bool, room <-chan struct{}, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.refusal != nil {
		return false, nil, q.refusal
	}
	if q.count >= limit || q.bytes >= maxSubmittedBytes || q.share.over() {
		if q.room == nil {
			q.room = make(chan struct{})
		}
		return false, q.room, nil
	}
	weight := weightOf(command)
	if len(q.groups) == 0 || q.groups[len(q.groups)-1].weight+weight > log.BundleBytes {
		q.groups, q.spare = append(q.groups, &submitted{data: q.spare, done: make(chan struct{})}), nil
	}
	g := q.groups[len(q.groups)-1]
	g.all, g.data, g.weight, p.group = append(g.all, p), append(g.data, command...), g.weight+weight, g
	q.count, q.bytes = q.count+1, q.bytes+len(command)
	q.share.add(len(command))
	return q.count == 1, nil, nil
}

// withdraw fails p with cause, unless the log has taken it. It returns p's error if p will never be sent.
func (q *submissions) withdraw(p *Pending, cause error) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !p.group.taken && !p.dropped {
		p.drop(cause)
	}
	if p.dropped {
		return p.err
	}
	return nil
}

func (p *Pending) drop(err error) { p.dropped, p.err = true, err }

// waiting returns how many bundles the queue would make.
func (q *submissions) waiting() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.groups)
}

// take removes the oldest group, and appends its commands to a list. It drops those that have
// been given up, or whose term is another cluster's. Call recycle when the commands have been copied.
func (q *submissions) take(commands []log.Command) (*submitted, []log.Command) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.groups) == 0 {
		return nil, commands
	}
	g := q.groups[0]
	q.groups[0], q.groups = nil, q.groups[1:]
	q.count, q.bytes = q.count-len(g.all), q.bytes-len(g.data)
	q.share.add(-len(g.data))
	q.wake()
	rest := g.data
	g.taken, g.sent = true, g.all[:0]
	for _, p := range g.all {
		data := rest[:p.size]
		if rest = rest[p.size:]; p.dropped {
			continue
		}
		if err := p.ctx.Err(); err != nil {
			p.drop(notApplied(err))
		} else if err := q.foreign(p.term); err != nil {
			p.drop(notApplied(err))
		} else {
			g.sent, commands = append(g.sent, p), append(commands, log.Command{Key: p.key, Data: data, Term: p.term})
		}
	}
	g.all = nil
	return g, commands
}

// recycle keeps g's buffer for a later group, unless a large command has swollen it.
func (q *submissions) recycle(g *submitted) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if cap(g.data) <= 2*log.BundleBytes {
		q.spare = g.data[:0]
	}
	g.data = nil
}

// shrink lets go of the spare buffer.
func (q *submissions) shrink() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.spare = nil
}

// wake lets the blocked callers try again. The caller holds the lock.
func (q *submissions) wake() {
	if q.room != nil {
		close(q.room)
		q.room = nil
	}
}

// fail ends all submissions that wait.
func (q *submissions) fail(cause error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	err := notApplied(cause)
	for _, g := range q.groups {
		for _, p := range g.all {
			if !p.dropped {
				p.drop(err)
			}
		}
		g.all, g.data = nil, nil
		close(g.done)
	}
	q.groups, q.count, q.bytes = nil, 0, 0
	q.share.release()
	q.wake()
}

// refuse turns away all who wait or come. A nil cause opens the queue again, unless it is barred.
func (q *submissions) refuse(cause error) {
	q.mu.Lock()
	if !q.barred {
		q.refusal = cause
	}
	q.mu.Unlock()
	if cause != nil {
		q.fail(cause)
	}
}

// bar turns away all who come from now on, and those who are blocked.
func (q *submissions) bar(cause error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.refusal, q.barred = cause, true
	q.wake()
}

// finish lets the callers of a group that the log has taken have their results, or else err.
func (g *submitted) finish(err error) {
	for _, p := range g.sent {
		switch {
		case err == nil:
		case p.term != 0 && err == errLost: //nolint:errorlint // the very value that a snapshot gives
			p.result, p.err = Result{}, errMaybeFenced
		default:
			p.result, p.err = Result{}, err
		}
	}
	g.sent = nil
	close(g.done)
}

var errMaybeFenced = fmt.Errorf("%w: this node has caught up by a snapshot, which does not say whether the command's term had ended", ErrOutcomeUnknown)
