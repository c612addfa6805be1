package client

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

func failing(code api.Code, outcome api.Outcome) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(code.Status())
		_ = json.NewEncoder(w).Encode(api.Error{Code: code, Outcome: outcome, Message: string(code)})
	}
}

var stubs = map[string]http.HandlerFunc{
	"works":    func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") },
	"hangs up": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	"busy":     failing(api.Overloaded, api.NotApplied),
	"cut off":  failing(api.NoQuorum, api.Unknown),
	"refuses":  failing(api.ConditionFailed, ""),
	"fences":   failing(api.Fenced, api.NotApplied),
	"objects":  failing(api.Refused, api.NotApplied),
	"locked":   failing(api.Unauthorized, ""),
}

func serve(t *testing.T, h http.HandlerFunc) string {
	web := httptest.NewServer(h)
	t.Cleanup(web.Close)
	return web.URL
}

func connect(t *testing.T, opts Options, endpoints ...string) *Client {
	t.Helper()
	c, err := New(opts, endpoints...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func describe(err error) string {
	if failure := new(api.Error); errors.As(err, &failure) {
		return strings.TrimSpace(string(failure.Code) + " " + string(failure.Outcome))
	} else if err != nil {
		return err.Error()
	}
	return "ok"
}

func TestOutcomeCoversAllTries(t *testing.T) {
	for _, c := range []struct{ nodes, put, remove string }{
		{"busy,works", "ok", "ok"},
		{"hangs up,works", "ok", "no_answer unknown"},
		{"busy,busy", "overloaded not_applied", "overloaded not_applied"},
		{"cut off,busy", "overloaded unknown", "no_quorum unknown"},
		{"hangs up,locked,works", "unauthorized unknown", "no_answer unknown"},
		{"hangs up,refuses,works", "condition_failed", "no_answer unknown"},
		{"hangs up,fences,works", "fenced not_applied", "no_answer unknown"},
		{"hangs up,objects,works", "refused unknown", "no_answer unknown"},
		{"locked,works", "unauthorized not_applied", "unauthorized not_applied"},
	} {
		var endpoints []string
		for name := range strings.SplitSeq(c.nodes, ",") {
			endpoints = append(endpoints, serve(t, stubs[name]))
		}
		_, put := connect(t, Options{}, endpoints...).Put(t.Context(), "k", []byte("v"), Terms{})
		_, remove := connect(t, Options{}, endpoints...).Remove(t.Context(), "a")
		if describe(put) != c.put || describe(remove) != c.remove {
			t.Errorf("%+v: got %s and %s", c, describe(put), describe(remove))
		}
	}
}

func TestResendByNetHTTPLeavesTheOutcomeUnknown(t *testing.T) {
	var calls atomic.Int32
	c := connect(t, Options{}, serve(t, func(w http.ResponseWriter, r *http.Request) {
		stubs[[]string{"works", "hangs up", "busy"}[calls.Add(1)-1]](w, r)
	}))
	if _, err := c.Status(t.Context()); err != nil { // leaves a connection to use again
		t.Fatal(err)
	}
	if _, err := c.Put(t.Context(), "k", []byte("v"), Terms{}); describe(err) != "overloaded unknown" {
		t.Errorf("got %s after %d calls", describe(err), calls.Load())
	}
}

func TestEndpointThatAnsweredIsTriedFirst(t *testing.T) {
	var calls atomic.Int32
	busy := serve(t, func(w http.ResponseWriter, r *http.Request) { calls.Add(1); stubs["busy"](w, r) })
	c := connect(t, Options{Timeout: time.Minute}, busy, serve(t, stubs["works"]))
	for range 3 {
		if _, err := c.Status(t.Context()); err != nil || calls.Load() != 1 {
			t.Errorf("the busy node had %d calls; error: %v", calls.Load(), err)
		}
	}
}
