package server

import (
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
)

func TestOtherSitesAreTurnedAway(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	for _, request := range []string{"POST /v1/incr/n", "PUT /v1/kv/n", "GET /v1/kv/n", "GET /v1/kv", "POST /admin/snapshot"} {
		s.do(request, "", "Sec-Fetch-Site: cross-site").fails(403, api.Forbidden, "cross-origin")
	}
	s.do("POST /v1/incr/n", "", "Origin: http://other.example").fails(403, api.Forbidden, "cross-origin")
	s.do("POST /v1/incr/n", "", "Sec-Fetch-Site: same-origin").is(200, "1")
	s.do("GET /v1/kv/n", "", "Sec-Fetch-Site: none").is(200, "1")
}

func TestTokenGuardsAllButTheProbes(t *testing.T) {
	t.Parallel()
	open := startSites(t, "a")[0]
	open.do("PUT /v1/kv/k", "v").written()
	s := serveOn(t, New(store.Of(open.node, open.fsm), Options{Timeout: testkit.Patience, Token: "sesame"}))
	for _, path := range []string{"/v1/kv/k", "/v1/kv", "/v1/status", "/admin/", "/admin/status", "/metrics"} {
		s.do("GET "+path, "").fails(401, api.Unauthorized, "token")
		if a := s.do("GET "+path, "", "Authorization: Bearer sesame"); a.status != 200 {
			t.Errorf("%s: got %d %s", a.request, a.status, a.body)
		}
	}
	if a := open.do("GET /metrics", ""); !strings.Contains(a.body, "\nheardof_") || !strings.Contains(a.body, `member="a"`) {
		t.Errorf("the metrics are %.300s", a.body)
	}
	s.do("GET /v1/kv/health", "").fails(401, api.Unauthorized, "token")
	s.do("GET /admin/health", "").is(200, `{"ok":true}`+"\n")
}

func TestIdempotencyKey(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	a, b := sites[0], sites[1]
	tag := a.do("PUT /v1/kv/k", "first", "Idempotency-Key: one", "If-None-Match: *").written()
	a.do("PUT /v1/kv/k", "second").written()
	if again := b.do("PUT /v1/kv/k", "first", "Idempotency-Key: one", "If-None-Match: *").written(); again != tag {
		t.Errorf("the ETag was %s and is %s", tag, again)
	}
	b.do("PUT /v1/kv/k", "third", "Idempotency-Key: one").fails(422, api.KeyReused, "another request")
	b.do("DELETE /v1/kv/k", "", "Idempotency-Key: one").fails(422, api.KeyReused, "another request")
	for _, key := range []string{"", strings.Repeat("x", api.MaxIdempotencyKeyBytes+1), "a\r\nIdempotency-Key: b"} {
		b.do("DELETE /v1/kv/k", "", "Idempotency-Key: "+key).fails(400, api.BadRequest, "1 to 256")
	}
	a.do("GET /v1/kv/k", "").is(200, "second")
}

func TestUnknownCommandInTheLogStopsNoNode(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	_, err := sites[0].node.Propose(t.Context(), []byte("from a later release"))
	testkit.Must(t, err)
	sites[1].do("POST /v1/incr/n", "").is(200, "1")
	sites[0].do("POST /v1/incr/n", "").is(200, "2")
}
