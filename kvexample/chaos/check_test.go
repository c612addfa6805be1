package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

func testChecker(t *testing.T, timeout time.Duration) *checker {
	return &checker{dir: t.TempDir(), timeout: timeout, journal: &journal{out: io.Discard}}
}

func at(number int64, etag uint64) entry { return entry{true, value{Number: number}, etag} }

func ok(q request, e entry) operation {
	return operation{Request: q, Answer: answer{Outcome: done, Entry: e}}
}

func ended(q request, o outcome) operation { return operation{Request: q, Answer: answer{Outcome: o}} }

func read(e entry) operation { return ok(request{Verb: get}, e) }

func putting(number int64) request { return request{Verb: put, Value: value{Number: number}} }

func swapping(expect entry, number int64) request {
	return request{Verb: swap, Expect: expect, Value: value{Number: number}}
}

// inTurn makes each operation return before the next is called.
func inTurn(ops ...operation) []operation {
	for i := range ops {
		ops[i].Call, ops[i].Return = time.Duration(2*i), time.Duration(2*i+1)
	}
	return ops
}

func TestHistories(t *testing.T) {
	incr, first := request{Verb: increment}, ok(putting(10), at(10, 1))
	for _, c := range []struct {
		name    string
		legal   bool
		history []operation
	}{
		{"all verbs", true, inTurn(read(entry{}), ok(swapping(entry{}, 10), at(10, 1)), ok(incr, at(11, 4)),
			ended(swapping(at(10, 1), 20), rejected), ok(request{Verb: erase}, entry{}), ok(incr, at(1, 9)), read(at(1, 9)))},
		{"stale read", false, inTurn(first, ok(putting(20), at(20, 2)), read(at(10, 1)))},
		{"lost write", false, inTurn(first, read(entry{}))},
		{"write applied twice", false, inTurn(first, read(at(10, 2)))},
		{"ETag goes back", false, inTurn(ok(putting(20), at(20, 2)), first)},
		{"value cut short", false, inTurn(first, read(entry{true, value{10, 3}, 1}))},
		{"increment counted twice", false, inTurn(first, ok(incr, at(12, 2)))},
		{"two swaps win", false, inTurn(first, ok(swapping(at(10, 1), 20), at(20, 2)), ok(swapping(at(10, 1), 30), at(30, 3)))},
		{"swap refused for nothing", false, inTurn(first, ended(swapping(at(10, 1), 20), rejected))},
		{"unknown, never applied", true, inTurn(first, ended(putting(20), unknown), read(at(10, 1)))},
		{"unknown, applied late", true, inTurn(first, ended(putting(20), unknown), read(at(10, 1)), read(at(20, 5)))},
		{"unknown, applied early", false, inTurn(read(at(20, 5)), ended(putting(20), unknown))},
		{"unknown, applied and undone", false, inTurn(first, ended(putting(20), unknown), read(at(20, 5)), read(at(10, 1)))},
		{"unknown, applied twice", false, inTurn(first, ended(incr, unknown), read(at(12, 5)))},
		{"unknown, with two ETags", false, inTurn(ended(putting(20), unknown), read(at(20, 5)), read(at(20, 6)))},
		{"unknown swap that holds", true, inTurn(first, ended(swapping(at(10, 1), 20), unknown), read(at(20, 2)))},
		{"unknown swap that cannot hold", false, inTurn(first, ended(swapping(entry{}, 20), unknown), read(at(20, 2)))},
		{"not applied", true, inTurn(first, ended(putting(20), unapplied), read(at(10, 1)))},
		{"not applied, but seen", false, inTurn(first, ended(putting(20), unapplied), read(at(20, 2)))},
	} {
		t.Run(c.name, func(t *testing.T) {
			check := testChecker(t, time.Minute)
			// The last comes apart, as a final read does.
			last := len(c.history) - 1
			err := errors.Join(check.add("k", c.history[:last]...), check.add("k", c.history[last]))
			if c.legal && err != nil || !c.legal && !errors.Is(err, errNotLinearizable) {
				t.Fatalf("legal is %v, but the check gives %v", c.legal, err)
			}
			if _, err := os.Stat(filepath.Join(check.dir, "k.html")); (err == nil) == c.legal {
				t.Errorf("legal is %v, and the visualisation: %v", c.legal, err)
			}
		})
	}
}

func inTerm(term uint64, q request) request {
	q.Term = term
	return q
}

// began says that term 7 had begun by an index.
func began(index uint64) operation {
	return operation{Request: request{Verb: lead}, Answer: answer{Outcome: done, Term: 7, Index: index}}
}

func TestHistoriesWithTermsAndBounds(t *testing.T) {
	first, second, late := ok(inTerm(5, putting(10)), at(10, 1)), ok(putting(20), at(20, 2)), inTerm(5, putting(30))
	overlapping := func(index uint64) []operation {
		history := inTurn(began(3), ok(late, at(30, index)))
		history[1].Call, history[1].Answer.Index = -1, index
		return history
	}
	within := func(age time.Duration) operation { return ok(request{Verb: get, MaxAge: age}, at(10, 1)) }
	after := func(e entry) []operation {
		history := inTurn(first, second, ok(putting(30), at(30, 3)), ok(request{Verb: get, MinIndex: 2}, e))
		history[3].Call = history[1].Call
		return history
	}
	for _, c := range []struct {
		name    string
		legal   bool
		history []operation
	}{
		{"fenced", true, inTurn(first, began(1), ended(late, fenced), second, ok(inTerm(7, putting(30)), at(30, 4)))},
		{"applied after a later term began", false, inTurn(first, began(1), ok(late, at(30, 2)))},
		{"applied after a write of a later term", false, inTurn(ok(inTerm(7, putting(10)), at(10, 1)), ok(late, at(30, 2)))},
		{"applied after its term was fenced", false, inTurn(ended(late, fenced), first)},
		{"fenced, but seen", false, inTurn(began(1), ended(late, fenced), read(at(30, 2)))},
		{"fenced with no term", false, inTurn(ended(putting(10), fenced))},
		{"unknown, applied in time", true, inTurn(ended(late, unknown), began(2), read(at(30, 2)))},
		{"unknown, applied too late", false, inTurn(ended(late, unknown), began(1), read(entry{}), read(at(30, 2)))},
		{"under way, and before the term", true, overlapping(3)},
		{"under way, and after the term", false, overlapping(4)},
		{"old within its bound", true, inTurn(first, second, within(2))},
		{"older than its bound", false, inTurn(first, second, read(at(20, 2)), within(2))},
		{"has its index", true, after(at(20, 2))},
		{"lacks its index", false, after(at(10, 1))},
	} {
		if err := testChecker(t, time.Minute).add("k", c.history...); c.legal && err != nil || !c.legal && !errors.Is(err, errNotLinearizable) {
			t.Errorf("%s: legal is %v, but the check gives %v", c.name, c.legal, err)
		}
	}
}

func TestAKeyIsJudgedByATermFromBeforeItsHistory(t *testing.T) {
	var ts terms
	give := func(id string, term uint64, at time.Duration) error {
		return ts.add(grant{Lead: api.Lead{ID: id, Term: term}, at: at})
	}
	if err := errors.Join(give("b", 7, -3), give("a", 5, -2), give("b", 7, 9)); err != nil {
		t.Fatal(err)
	}
	if give("c", 5, 0) == nil {
		t.Error("two nodes may hold one term")
	}
	history := ts.complete(inTurn(ok(inTerm(5, putting(10)), at(10, 1))), true)
	if err := testChecker(t, time.Minute).add("k", history...); !errors.Is(err, errNotLinearizable) {
		t.Errorf("got %v", err)
	}
}

func TestACheckThatTimesOutIsNoPass(t *testing.T) {
	var history []operation
	for number := range int64(60) {
		history = append(history, ended(putting(number), unknown))
	}
	err := testChecker(t, 10*time.Millisecond).add("k", inTurn(append(history, read(at(99, 1)))...)...)
	if code, text := verdict(err); !errors.Is(err, errUndecided) || code != exitNoVerdict {
		t.Fatalf("exit code %d: %s", code, text)
	}
}

func TestKeysRetireAtTheirLimits(t *testing.T) {
	for o, limit := range map[outcome]int{done: maxKeyOperations, unknown: maxKeyOpen} {
		ks := newKeys(1, 0)
		for range limit + 1 {
			k, _ := ks.begin(0)
			ks.end(k, ended(putting(1), o))
		}
		ks.close()
		if a, b := <-ks.finished, <-ks.finished; len(a.history) != limit || len(b.history) != 1 || a.name == b.name {
			t.Errorf("%s: key %s has %d operations and %s has %d, want %d and 1", o, a.name, len(a.history), b.name, len(b.history), limit)
		}
	}
}
