package admin

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

func TestWorksUnderAnyPrefix(t *testing.T) {
	t.Parallel()
	h := Handler(openNodes(t, "a")[0], Options{})
	mux := http.NewServeMux()
	mux.Handle("/deep/down/", h)
	mux.Handle("/stripped/", http.StripPrefix("/stripped", h))
	mux.Handle("/bare/", http.StripPrefix("/bare/", h))
	for _, prefix := range []string{"/deep/down/", "/stripped/", "/bare/"} {
		if st := ask(t, mux, "GET "+prefix+"status", "").ok(); st.ID != "a" {
			t.Errorf("under %s the status is %+v", prefix, st)
		}
	}
}

func TestStatusHasAllOfTheNodes(t *testing.T) {
	t.Parallel()
	for _, field := range reflect.VisibleFields(reflect.TypeFor[rsm.Status]()) {
		if _, ok := reflect.TypeFor[status]().FieldByName(field.Name); !ok {
			t.Errorf("the JSON lacks %s", field.Name)
		}
	}
	nodes := openNodes(t, "a", "b", "c")
	for range 3 {
		propose(t, nodes[1], []byte("x"))
	}
	h := Handler(nodes[0], Options{})
	var st status
	testkit.Await(t, "the commands are counted", func() bool {
		st = ask(t, h, "GET /status", "").ok()
		return st.Totals.Commands == 3 && st.Applied == nodes[1].Status().Applied
	})
	if st.Cluster != nodes[1].Status().Cluster || st.Algorithm != "lastvoting" || len(st.Members) != 3 || !st.Members[2].Voter || st.Totals.Syncs == 0 {
		t.Errorf("the status is %+v", st)
	}
}

func TestOperations(t *testing.T) {
	t.Parallel()
	nodes := openNodes(t, "a", "b", "c")
	h := Handler(nodes[0], Options{Timeout: testkit.Patience})
	for _, id := range []string{"b", "c"} {
		if st := ask(t, h, "POST /transfer", `{"id":"`+id+`"}`).ok(); st.Coordinator != id {
			t.Errorf("%q coordinates, want %s", st.Coordinator, id)
		}
	}
	if st := ask(t, h, "POST /switch", `{"algorithm":"UTE"}`).ok(); st.Algorithm != "ute" {
		t.Errorf("the algorithm is %s", st.Algorithm)
	}
	propose(t, nodes[0], []byte("x"))
	if st := ask(t, h, "POST /snapshot", "").ok(); st.Totals.Snapshots == 0 {
		t.Error("no snapshot was taken")
	}
	ask(t, h, "POST /remove", `{"id":"z"}`).fails(409, "refused", `"z"`)
	ask(t, h, "POST /switch", `{"algorithm":"raft"}`).fails(409, "refused", "lastvoting")
	ask(t, h, "POST /switch", `{"algorithm":"ute:alpha=1"}`).fails(409, "refused", "at least 5")
	if st := ask(t, h, "POST /remove", `{"id":"c"}`).ok(); len(st.Members) != 2 {
		t.Errorf("the members are %+v", st.Members)
	}
	testkit.Await(t, "the removed node says so", func() bool {
		return strings.Contains(ask(t, Handler(nodes[2], Options{}), "GET /status", "").ok().Stopped, "removed")
	})
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	h := Handler(openNodes(t, "a")[0], Options{})
	for _, body := range []string{"", "a", "null", `{"id":1}`, `{"id":""}`, `{"ID":"a"}`, `{"id":"a","force":"yes"}`, `{"id":"a"}{}`} {
		ask(t, h, "POST /remove", body).fails(400, "bad_request", `must be {"id"`)
	}
	ask(t, h, "POST /snapshot", `{"id":"b"}`).fails(400, "bad_request", "takes no body")
	ask(t, h, "POST /switch", strings.Repeat(" ", maxBodyBytes+1)).fails(413, "too_large", "4096")
	ask(t, h, "GET /dance", "").fails(404, "no_route", `"dance"`)
	ask(t, h, "GET /backup", "").fails(405, "method_not_allowed", "takes POST")
	ask(t, h, "HEAD /snapshot", "").fails(405, "method_not_allowed", "takes POST")
	ask(t, h, "POST /status", "").fails(405, "method_not_allowed", "takes GET")
}

func TestWithoutAQuorumAndOnceStopped(t *testing.T) {
	t.Parallel()
	nodes := openNodes(t, "a", "b")
	h := Handler(nodes[0], Options{Timeout: 50 * time.Millisecond})
	testkit.Await(t, "it is ready", func() bool { return ask(t, h, "GET /ready", "").Code == 200 })
	testkit.Must(t, nodes[1].Close())
	testkit.Await(t, "it is not ready", func() bool { return ask(t, h, "GET /ready", "").Code == 503 && nodes[0].Status().Coordinator == "" })
	ask(t, h, "GET /health", "").ok()
	ask(t, h, "POST /snapshot", "").fails(503, "no_quorum", "no quorum")
	ask(t, h, "POST /backup", "").fails(503, "no_quorum", "no quorum")
	if f := ask(t, h, "POST /remove", `{"id":"b"}`).fails(503, "no_quorum", "no quorum"); f.Outcome != "unknown" {
		t.Errorf("the outcome is %q", f.Outcome)
	}

	testkit.Must(t, nodes[0].Close())
	for _, request := range []string{"GET /health", "GET /ready", "POST /backup"} {
		ask(t, h, request, "").fails(503, "unavailable", "stopped")
	}
}
