package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
)

func (s site) takeLead() (lead api.Lead) {
	s.t.Helper()
	testkit.Must(s.t, s.node.TransferCoordinator(testkit.Deadline(s.t), s.node.Status().ID))
	if s.do("POST /v1/lead", "").decode(&lead); lead.Term == 0 {
		s.t.Fatal("it has no term")
	}
	return lead
}

func TestAWriteOfAnEndedTermIsFenced(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	a, b := sites[0], sites[1]
	incr := func(term uint64, headers ...string) answer {
		return a.do(fmt.Sprint("POST /v1/incr/n?term=", term), "", headers...)
	}
	a.do("PUT /v1/kv/k", "v", "Idempotency-Key: plain").written()
	a.do("GET /v1/kv/k?max_age=1s", "").is(200, "v")
	if version := a.node.Status().Protocol; version != 1 {
		t.Errorf("plain requests have moved the cluster to version %d", version)
	}

	old := a.takeLead().Term
	incr(old, "Idempotency-Key: early").is(200, "1")
	last := incr(old).is(200, "2").header.Get(api.IndexHeader)
	next := b.takeLead()
	if fmt.Sprint(next.Index) != last || next.ID != "b" {
		t.Errorf("after the write at %s, the lead is %+v", last, next)
	}
	a.do("POST /v1/lead", "").fails(503, api.NotCoordinator, `"b" is the coordinator`)
	for _, headers := range [][]string{nil, {"Idempotency-Key: late"}, {`Idempotency-Key: "quoted"`}} {
		if e := incr(old, headers...).fails(409, api.Fenced, "a later term has begun"); e.Outcome != api.NotApplied {
			t.Errorf("the outcome is %q", e.Outcome)
		}
	}
	incr(old, "Idempotency-Key: early").is(200, "1")
	incr(old, `Idempotency-Key: "early"`).is(200, "1")
	incr(2*next.Term-old).fails(409, api.Refused, "has not begun")
	incr(next.Term^1).fails(409, api.Refused, "another cluster")
	incr(0).fails(400, api.BadRequest, "above 0")
	incr(next.Term, `Idempotency-Key: "quoted"`).is(200, "3")
	a.do("GET /v1/lead", "").fails(405, api.MethodNotAllowed, "POST")
}

func TestBoundedReadsNeedNoQuorum(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	a, b := sites[0], sites[1]
	index := b.do("PUT /v1/kv/k", "v").header.Get(api.IndexHeader)
	a.do("GET /v1/kv/k?min_index="+index, "").is(200, "v")
	a.do("GET /v1/kv/k", "").is(200, "v")
	testkit.Must(t, b.node.Close())

	a = serveOn(t, New(store.Of(a.node, a.fsm), Options{Timeout: 50 * time.Millisecond}))
	a.do("GET /v1/kv/k?max_age=1h", "").is(200, "v")
	a.do("GET /v1/kv?min_index="+index, "").is(200, `{"keys":["k"]}`+"\n")
	a.do("GET /v1/kv/k?min_index=99", "").fails(503, api.Unavailable, "has not reached index 99")
	a.do("GET /v1/kv/k?max_age=1ns", "").fails(503, api.NoQuorum, "no quorum")
	for query, cause := range map[string]string{
		"max_age=5": "a duration", "max_age=-1s": "a duration", "min_index=": "above 0",
		"max_age=1s&min_index=1": "only one", "stale=true&min_index=1": "only one",
	} {
		a.do("GET /v1/kv/k?"+query, "").fails(400, api.BadRequest, cause)
	}
}
