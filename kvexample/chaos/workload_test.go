package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// scripted returns a client of one node that gives these answers in turn, and then the last for ever.
func scripted(t *testing.T, answers ...string) (*client, *endpoint) {
	var asked atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		switch a := answers[min(int(asked.Add(1)), len(answers))-1]; a {
		case "silence":
			panic(http.ErrAbortHandler)
		case "unknown", "not_applied", "":
			w.WriteHeader(http.StatusServiceUnavailable)
			fmt.Fprintf(w, `{"code":"no_quorum","outcome":%q}`, a)
		default:
			w.Header().Set("ETag", a)
			w.Header().Set(api.IndexHeader, strings.Trim(a, `"`))
		}
	}))
	t.Cleanup(server.Close)
	e := &endpoint{id: "a", url: server.URL, http: server.Client()}
	w := &workload{endpoints: func() []*endpoint { return []*endpoint{e} }, journal: &journal{start: time.Now(), out: io.Discard}, tally: newTally()}
	return w.client(0, 1), e
}

func TestOutcomeCoversAllTries(t *testing.T) {
	for _, c := range []struct {
		once    string
		answers []string
		want    outcome
		tries   int
	}{
		{"", []string{"silence"}, unknown, 1},
		{"", []string{"unknown"}, unknown, 1},
		{"", []string{"not_applied"}, unapplied, 1},
		{"x", []string{"not_applied"}, unapplied, maxTries},
		{"x", []string{"unknown", "not_applied"}, unknown, maxTries},
		{"x", []string{"silence", "not_applied", `"7"`}, done, 3},
	} {
		client, e := scripted(t, c.answers...)
		q := putting(1)
		q.Once = c.once
		op, err := client.perform(t.Context(), e, "k", q)
		if err != nil || op.Answer.Outcome != c.want || len(op.Tries) != c.tries {
			t.Errorf("%+v: got %q after %q, %v", c, op.Answer.Outcome, op.Tries, err)
		}
	}
}

func TestAWriteThatFailsMustHaveAnOutcome(t *testing.T) {
	client, e := scripted(t, "")
	if _, err := client.perform(t.Context(), e, "k", putting(1)); err == nil || !strings.Contains(err.Error(), "503") {
		t.Fatalf("got %v", err)
	}
}

func TestARepeatedWriteMustGetItsFirstAnswer(t *testing.T) {
	client, _ := scripted(t, `"7"`, `"8"`)
	op := ok(putting(1), at(1, 7))
	op.Answer.Index = 7
	if err := client.repeat(t.Context(), "k", &op); err != nil {
		t.Fatal(err)
	}
	if err := client.repeat(t.Context(), "k", &op); err == nil {
		t.Fatal("another ETag passes")
	}
}
