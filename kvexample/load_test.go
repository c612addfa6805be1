package main

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
)

// load is writers that each put a new key, count it and read the count, over
// and over. Each knows all endpoints, and none of their requests may fail.
type load struct {
	t       *testing.T
	rounds  [writers]atomic.Int64 // those that were acknowledged
	stopped atomic.Bool
	running sync.WaitGroup
}

func startLoad(t *testing.T, urls []string) *load {
	t.Helper()
	l := &load{t: t}
	t.Cleanup(l.stop)
	for w := range writers {
		first := w % len(urls)
		c, err := client.New(client.Options{Timeout: testkit.Patience}, append(urls[first:len(urls):len(urls)], urls[:first]...)...)
		testkit.Must(t, err)
		l.running.Go(func() {
			for !l.stopped.Load() {
				if err := round(t.Context(), c, w, l.rounds[w].Load()+1); err != nil {
					t.Errorf("writer %d: %v", w, err)
					return
				}
				l.rounds[w].Add(1)
			}
		})
	}
	l.advance()
	return l
}

func loadKey(writer int, n int64) string { return fmt.Sprintf("load/%d/%d", writer, n) }
func countKey(writer int) string         { return fmt.Sprint("count/", writer) }

// round fails if a write is lost or applied twice.
func round(ctx context.Context, c *client.Client, writer int, n int64) error {
	if _, err := c.Put(ctx, loadKey(writer, n), []byte(loadKey(writer, n)), client.Terms{IfAbsent: true}); err != nil {
		return err
	}
	count, _, err := c.Incr(ctx, countKey(writer), client.Terms{})
	if err != nil {
		return err
	}
	read, _, err := c.Get(ctx, countKey(writer), client.Linearizable)
	if err == nil && (count != n || string(read) != strconv.FormatInt(n, 10)) {
		err = fmt.Errorf("round %d counted %d and read %s", n, count, read)
	}
	return err
}

// advance waits until every writer has done some more rounds.
func (l *load) advance() {
	l.t.Helper()
	var from [writers]int64
	for w := range from {
		from[w] = l.rounds[w].Load()
	}
	for w := range from {
		testkit.Await(l.t, "more writes", func() bool { return l.rounds[w].Load() >= from[w]+3 || l.t.Failed() })
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.running.Wait()
}

// verify stops the load and finds each acknowledged write on each node.
func (l *load) verify(nodes ...*local.Node) {
	l.stop()
	ctx := testkit.Deadline(l.t)
	var readers sync.WaitGroup
	for _, n := range nodes {
		for w := range writers {
			readers.Go(func() {
				rounds := l.rounds[w].Load()
				hasValue(l.t, n, countKey(w), strconv.FormatInt(rounds, 10)) // so the node is up to date
				for i := range rounds {
					key := loadKey(w, i+1)
					if got, _, err := n.Client.Get(ctx, key, client.Stale); err != nil || string(got) != key {
						l.t.Errorf("node %s has %q for %s; error: %v", n.ID, got, key, err)
						return
					}
				}
			})
		}
	}
	readers.Wait()
}
