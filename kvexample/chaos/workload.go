package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

const (
	// Clients begin a burst all at the same moment, so that they overlap even at a low rate.
	burstOperations = 3
	clientsPerKey   = 4
	maxTries        = 4
	// maxStay is how long a client keeps to one node. If each operation chose anew,
	// all clients would soon be waiting for the one node that is cut off.
	maxStay = 3 * time.Second
	// valueGap keeps increments of one value from reaching the next.
	valueGap = 1000
	maxZeros = 32 << 10
	// maxAge is the largest bound on the age of a read. It spans a few bursts.
	maxAge = 300 * time.Millisecond
)

var verbs = []verb{get, get, get, get, get, get, put, put, swap, swap, swap, increment, increment, increment, erase}

// workload is what the clients share.
type workload struct {
	endpoints func() []*endpoint
	keys      *keys
	journal   *journal
	tally     *tally
	stale     bool
	period    time.Duration // between bursts
	serial    atomic.Int64
	terms     terms
}

// untilBurst returns the time to the next burst.
func (w *workload) untilBurst() time.Duration { return w.period - w.journal.now()%w.period }

// client does one operation at a time.
type client struct {
	*workload
	id     int
	random *rand.Rand
	term   uint64 // for its fenced writes
}

func (w *workload) client(id int, seed uint64) *client {
	return &client{workload: w, id: id, random: rand.New(rand.NewPCG(seed, uint64(id)))}
}

func (c *client) run(ctx context.Context) error {
	var home *endpoint
	var leave time.Time
	for sleep(ctx, c.untilBurst()) == nil {
		for range burstOperations {
			if time.Now().After(leave) {
				home, leave = pick(c.random, c.endpoints()), time.Now().Add(upTo(c.random, maxStay))
			}
			if c.random.IntN(16) == 0 {
				if err := c.lead(ctx, home); err != nil {
					return err
				}
			}
			a, err := c.operate(ctx, home, pick(c.random, verbs), c.random.IntN(3) == 0)
			if err != nil {
				return err
			}
			if !a.conclusive() {
				leave = time.Time{}
			}
		}
	}
	return nil
}

// operate does an operation on a key in use, and adds it to that key's history.
func (c *client) operate(ctx context.Context, at *endpoint, v verb, retry bool) (answer, error) {
	return c.operateOn(ctx, c.random.Int()%c.keys.busy, at, v, retry)
}

func (c *client) operateOn(ctx context.Context, slot int, at *endpoint, v verb, retry bool) (answer, error) {
	k, seen := c.keys.begin(slot)
	op, err := c.perform(ctx, at, k.name, c.compose(v, seen, retry))
	if err == nil && op.Request.Once != "" && op.Answer.conclusive() && c.random.IntN(4) == 0 {
		err = c.repeat(ctx, k.name, &op)
	}
	if op.Answer.Outcome == fenced || c.term == 0 {
		c.term = c.terms.newest()
	}
	var reads []operation
	if err == nil && (v == put || v == swap) && op.Answer.Outcome == done && !c.stale && c.random.IntN(8) == 0 {
		var read operation
		read, err = c.perform(ctx, pick(c.random, c.endpoints()), k.name, request{Verb: get, MinIndex: op.Answer.Index, MinETag: op.Answer.Entry.ETag})
		read.Call = op.Call // it may see the state of any moment since the write
		reads = append(reads, read)
	}
	c.keys.end(k, op, reads...)
	return op.Answer, err
}

// compose makes a request, for a key that was last seen to hold an entry.
func (c *client) compose(v verb, seen entry, retry bool) request {
	q, serial := request{Verb: v}, c.serial.Add(1)
	if v == put || v == swap {
		if q.Value.Number = serial * valueGap; c.random.IntN(8) == 0 {
			q.Value.Zeros = c.random.IntN(maxZeros)
		}
	}
	if v == swap {
		q.Expect = seen
	}
	if retry && v != get {
		q.Once = fmt.Sprint("once-", serial)
	}
	switch {
	case c.random.IntN(3) > 0:
	case v != get:
		q.Term = c.term
	case !c.stale:
		q.MaxAge = upTo(c.random, maxAge)
	}
	return q
}

// perform sends a request, and if it has an idempotency key, takes it from node to node until one answers.
func (c *client) perform(ctx context.Context, at *endpoint, key string, q request) (op operation, err error) {
	op = operation{Client: c.id, Request: q}
	for {
		doubt := op.Answer.Outcome == unknown
		if !doubt {
			op.Call = c.journal.now() // earlier tries have had no effect
		}
		op.Answer, err = at.try(ctx, key, q, c.stale)
		op.Return, op.Tries = c.journal.now(), append(op.Tries, at.id+": "+string(op.Answer.Outcome))
		switch {
		case doubt && op.Answer.conclusive():
			c.tally.count(&c.tally.resolved)
		case doubt:
			op.Answer.Outcome = unknown
		}
		if err != nil || op.Answer.conclusive() || q.Once == "" || len(op.Tries) == maxTries || ctx.Err() != nil {
			c.tally.operation(q, op.Answer.Outcome)
			return op, err
		}
		at = pick(c.random, c.endpoints())
	}
}

// repeat sends a write that has been answered to any node, which must give the
// same answer. The history shows if it takes effect again.
func (c *client) repeat(ctx context.Context, key string, op *operation) error {
	at := pick(c.random, c.endpoints())
	again, err := at.try(ctx, key, op.Request, c.stale)
	op.Tries = append(op.Tries, "again at "+at.id+": "+string(again.Outcome))
	if err != nil || !again.conclusive() {
		return err
	}
	if again != op.Answer {
		return fmt.Errorf("key %s, idempotency key %s: first %s, but then at node %s %s",
			key, op.Request.Once, describe(op.Request, op.Answer), at.id, describe(op.Request, again))
	}
	c.tally.count(&c.tally.repeated)
	return nil
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func upTo(random *rand.Rand, limit time.Duration) time.Duration {
	return time.Duration(random.Int64N(int64(limit)))
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return context.Cause(ctx)
}
