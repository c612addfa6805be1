package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// grant is the first answer that has given a term.
type grant struct {
	api.Lead
	client int
	at     time.Duration
}

// terms are those that clients have been given, in rising order.
type terms struct {
	mu     sync.Mutex
	grants []grant
}

// add returns an error if another node has given the same term.
func (ts *terms) add(g grant) error {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	i := len(ts.grants)
	for i > 0 && ts.grants[i-1].Term >= g.Term {
		i--
	}
	switch {
	case i == len(ts.grants) || ts.grants[i].Term != g.Term:
		ts.grants = slices.Insert(ts.grants, i, g)
	case ts.grants[i].ID != g.ID:
		return fmt.Errorf("nodes %s and %s have both held term %d", ts.grants[i].ID, g.ID, g.Term)
	}
	return nil
}

func (ts *terms) newest() uint64 {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if len(ts.grants) == 0 {
		return 0
	}
	return ts.grants[len(ts.grants)-1].Term
}

// complete returns a key's history with the terms that bear on it: the highest from before
// it began, and all later ones. Each is an operation at the moment of its answer, by when
// the term had begun. A term's index is one of the first shard, and bounds no write in another.
func (ts *terms) complete(history []operation, firstShard bool) []operation {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	begin, _ := span(history)
	history = slices.Clone(history)
	for _, g := range slices.Backward(ts.grants) {
		if !firstShard {
			g.Index = math.MaxUint64
		}
		history = append(history, operation{
			Client: g.client, Request: request{Verb: lead}, Answer: answer{Outcome: done, Term: g.Term, Index: g.Index},
			Call: g.at, Return: g.at, Tries: []string{g.ID},
		})
		if g.at < begin {
			break
		}
	}
	return history
}

// lateWrite returns an error for a write whose index is past the start of a later term. The
// model cannot tell that of a write which was under way when the term began.
func lateWrite(history []operation) error {
	for _, g := range history {
		if g.Request.Verb != lead {
			continue
		}
		for _, op := range history {
			if term := op.Request.Term; term != 0 && term < g.Answer.Term && op.Answer.Index > g.Answer.Index {
				return fmt.Errorf("%s has index %d, but term %d had begun by index %d",
					describe(op.Request, op.Answer), op.Answer.Index, g.Answer.Term, g.Answer.Index)
			}
		}
	}
	return nil
}

// lead asks a node for its term. The client then keeps that until a write of its own is fenced.
func (c *client) lead(ctx context.Context, at *endpoint) error {
	r, silence := at.exchange(ctx, http.MethodPost, api.LeadPath, http.Header{}, nil)
	// 409 comes from a node that has not yet heard which release a member runs.
	if excused := silence != nil || r.status == http.StatusServiceUnavailable || r.status == http.StatusConflict; excused {
		return nil
	}
	g := grant{client: c.id, at: c.journal.now()}
	if r.status != http.StatusOK || json.Unmarshal(r.body, &g.Lead) != nil || g.Term == 0 {
		return fmt.Errorf("node %s answered %s with %d: %.300q", at.id, api.LeadPath, r.status, r.body)
	}
	c.term = g.Term
	return c.terms.add(g)
}
