package upgrade

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// pace is the time between a client's requests. It leaves the processors to the nodes.
const pace = 10 * time.Millisecond

// load is a writer and a reader for each node. Each writer counts up a key of its
// own, so it knows every answer: a lower one shows a lost write, a higher one a repeat.
type load struct {
	t       *testing.T
	nodes   []*node
	tallies []tally // by node
	cancel  context.CancelFunc
	clients sync.WaitGroup
}

type tally struct {
	acknowledged  atomic.Int64 // the count that this node's writer has reached, at any node
	writes, reads atomic.Int64 // that this node has served
}

func counter(writer int) string { return fmt.Sprint("count", writer) }

func startLoad(t *testing.T, nodes []*node) *load {
	ctx, cancel := context.WithCancel(t.Context())
	l := &load{t: t, nodes: nodes, tallies: make([]tally, len(nodes)), cancel: cancel}
	for i := range nodes {
		l.clients.Go(func() { l.write(ctx, i) })
		l.clients.Go(func() { l.read(ctx, i) })
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) stop() {
	l.cancel()
	l.clients.Wait()
}

func goOn(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pace):
		return true
	}
}

// write begins each increment at the writer's own node, and takes it to the next
// under the same idempotency key for as long as its outcome is unknown.
func (l *load) write(ctx context.Context, writer int) {
	acknowledged := &l.tallies[writer].acknowledged
	for at := writer; goOn(ctx); {
		want := acknowledged.Load() + 1
		answer, err := l.nodes[at].call(http.MethodPost, "/v1/incr/"+counter(writer), "", fmt.Sprint(counter(writer), "-", want))
		if unavailable(err) {
			at = (at + 1) % len(l.nodes)
			continue
		}
		if err != nil || answer != strconv.FormatInt(want, 10) {
			l.t.Errorf("increment %d of %s at %s gave %q, %v", want, counter(writer), l.nodes[at].id, answer, err)
			return
		}
		acknowledged.Store(want)
		l.tallies[at].writes.Add(1)
		at = writer
	}
}

// read asks one node for each writer's count in turn.
func (l *load) read(ctx context.Context, at int) {
	for writer := 0; goOn(ctx); writer = (writer + 1) % len(l.nodes) {
		switch err := l.checkCount(at, writer); {
		case err == nil:
			l.tallies[at].reads.Add(1)
		case !unavailable(err):
			l.t.Error(err)
			return
		}
	}
}

var errWrongCount = errors.New("a wrong count")

// checkCount requires that a read has all that was acknowledged before it began,
// and beyond what was acknowledged at its end, at most the increment under way.
func (l *load) checkCount(at, writer int) error {
	acknowledged := &l.tallies[writer].acknowledged
	least := acknowledged.Load()
	answer, err := l.nodes[at].get("/v1/kv/" + counter(writer))
	if r := new(refusal); errors.As(err, &r) && r.code == http.StatusNotFound {
		answer = "0"
	} else if err != nil {
		return fmt.Errorf("read at %s: %w", l.nodes[at].id, err)
	}
	most := acknowledged.Load() + 1
	if count, err := strconv.ParseInt(answer, 10, 64); err != nil || count < least || count > most {
		return fmt.Errorf("%w: %s read %s as %q, which should be from %d to %d", errWrongCount, l.nodes[at].id, counter(writer), answer, least, most)
	}
	return nil
}

// unavailable reports whether err is what a node gives that is down or not ready.
func unavailable(err error) bool {
	if r := new(refusal); errors.As(err, &r) {
		return r.code == http.StatusServiceUnavailable
	}
	return err != nil && !errors.Is(err, errWrongCount)
}

// progress returns a check that every node has served a write and a read of each count since this call.
func (l *load) progress() func() error {
	var writes, reads []int64
	for i := range l.tallies {
		writes, reads = append(writes, l.tallies[i].writes.Load()), append(reads, l.tallies[i].reads.Load())
	}
	return func() error {
		for i, n := range l.nodes {
			// The first of each may have begun before the call.
			w, r := l.tallies[i].writes.Load()-writes[i], l.tallies[i].reads.Load()-reads[i]
			if w <= 1 || r <= int64(len(l.nodes)) {
				return fmt.Errorf("%s has served %d writes and %d reads", n, w, r)
			}
		}
		return nil
	}
}
