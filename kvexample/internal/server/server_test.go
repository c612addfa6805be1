package server

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestMain(m *testing.M) {
	testkit.Overlap(8)
	m.Run()
}

// site is a Server on a real node and a real port.
type site struct {
	*Server
	t   *testing.T
	web *httptest.Server
	// Those of the first shard.
	node *rsm.Node
	fsm  *kv.FSM
}

func startSites(t *testing.T, ids ...string) (sites []site) {
	t.Helper()
	c := rsmtest.New(t, len(ids), kv.New, nodes.Hasten, func(cfg *rsm.Config) { cfg.MaxCommandBytes = MaxCommandBytes })
	for _, id := range ids {
		sites = append(sites, serveOn(t, New(store.Of(c.Node(id), c.State(id)), Options{Timeout: testkit.Patience})))
	}
	return sites
}

func serveOn(t *testing.T, s *Server) site {
	web := httptest.NewServer(s)
	t.Cleanup(web.Close)
	shards, err := s.store.Shards()
	testkit.Must(t, err)
	return site{s, t, web, shards[0].Node, shards[0].FSM}
}

type answer struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// do sends a request such as "GET /v1/status" as it is written, with headers such as "If-Match: *".
func (s site) do(request, body string, headers ...string) answer {
	s.t.Helper()
	headers = append(headers, fmt.Sprint("Content-Length: ", len(body)))
	return s.send(request, strings.NewReader(body), headers...)
}

func (s site) send(request string, body io.Reader, headers ...string) answer {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.web.Listener.Addr().String())
	testkit.Must(s.t, err)
	var sending sync.WaitGroup
	defer sending.Wait()
	defer func() { testkit.Must(s.t, conn.Close()) }()
	testkit.Must(s.t, conn.SetDeadline(time.Now().Add(2*testkit.Patience)))
	head := request + " HTTP/1.1\r\nHost: localhost\r\n" + strings.Join(headers, "\r\n") + "\r\n\r\n"
	sending.Go(func() { _, _ = io.Copy(conn, io.MultiReader(strings.NewReader(head), body)) }) // a refusal cuts it short
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: strings.Fields(request)[0]})
	testkit.Must(s.t, err)
	text, err := io.ReadAll(response.Body)
	testkit.Must(s.t, err)
	testkit.Must(s.t, response.Body.Close())
	return answer{s.t, fmt.Sprintf("%.80s %q", request, headers), response.StatusCode, response.Header, string(text)}
}

func (a answer) is(status int, body string) answer {
	a.t.Helper()
	if a.status != status || a.body != body {
		a.t.Errorf("%s: got %d %.200q, want %d %.200q", a.request, a.status, a.body, status, body)
	}
	return a
}

func (a answer) written() (etag string) {
	a.t.Helper()
	return a.is(http.StatusNoContent, "").header.Get("ETag")
}

func (a answer) decode(into any) {
	a.t.Helper()
	if err := json.Unmarshal([]byte(a.body), into); err != nil || a.header.Get("Content-Type") != "application/json" {
		a.t.Errorf("%s: got %d %.200q of type %s, want JSON", a.request, a.status, a.body, a.header.Get("Content-Type"))
	}
}

func (a answer) fails(status int, code api.Code, cause string) (e api.Error) {
	a.t.Helper()
	if a.decode(&e); a.status != status || e.Code != code || !strings.Contains(e.Message, cause) {
		a.t.Errorf("%s: got %d %.200s, want %d, %s and %q", a.request, a.status, a.body, status, code, cause)
	}
	return e
}

func TestValueWrittenOnOneNodeIsServedRawByAnother(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	a, b := sites[0], sites[1]
	const page = "<html><script>\x00\xff"
	tag := a.do("PUT /v1/kv/k", page, "Content-Type: text/html").written()
	got := b.do("GET /v1/kv/k", "").is(200, page).header
	for name, want := range map[string]string{
		"ETag": etag(a.node.Status().Applied), "Content-Type": "application/octet-stream", "X-Content-Type-Options": "nosniff",
	} {
		if got.Get(name) != want {
			t.Errorf("%s is %q, want %q", name, got.Get(name), want)
		}
	}
	if head := b.do("HEAD /v1/kv/k", "").is(200, "").header; head.Get("ETag") != tag || head.Get("Content-Length") != fmt.Sprint(len(page)) {
		t.Errorf("HEAD gave %v after a write with the ETag %s", head, tag)
	}
	b.do("DELETE /v1/kv/k", "").written()
	a.do("GET /v1/kv/k", "").fails(404, api.NotFound, `"k"`)
	a.do("DELETE /v1/kv/k", "").written()
}

func TestKeysAreTakenLiterally(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	keys := map[string]string{
		"a/b": "a/b", "a//b": "a//b", "a/b/": "a/b/", "a/../b": "a/../b", "b": "b", "/b": "/b", ".": ".", "..": "..",
		"../status": "../status", "a%252Fb": "a%2Fb", "100%25": "100%", "what%3F": "what?", "a+b%20c%23": "a+b c#",
		"日本": "日本", "%C3%BC": "ü", "%00%0A": "\x00\n",
	}
	var want []string
	for path, key := range keys {
		s.do("PUT /v1/kv/"+path, key).written()
		want = append(want, key)
	}
	for path, key := range keys {
		s.do("GET /v1/kv/"+path, "").is(200, key)
		s.do("GET /v1/kv/"+url.PathEscape(key), "").is(200, key)
	}
	var page api.Page
	s.do("GET /v1/kv", "").decode(&page)
	if slices.Sort(want); !slices.Equal(page.Keys, want) {
		t.Errorf("the keys are %q, want %q", page.Keys, want)
	}
}

func TestConditionalWrites(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	for _, method := range []string{"PUT", "DELETE"} {
		for _, c := range []struct {
			header       string // NOW and OLD stand for the key's ETag and the one before
			exists, pass bool
		}{
			{"If-Match: NOW", true, true},
			{"If-Match: OLD", true, false},
			{"If-Match: NOW", false, false},
			{`If-Match: OLD, "x,y" ,NOW,`, true, true},
			{"If-Match: OLD\r\nIf-Match: NOW", true, true},
			{`If-Match: "x"`, true, false},
			{"If-Match: W/NOW", true, false},
			{"If-Match: *", true, true},
			{"If-Match: *", false, false},
			{"If-None-Match: *", true, false},
			{"If-None-Match: *", false, true},
			{"If-None-Match: OLD", true, true},
			{"If-None-Match: OLD, W/NOW", true, false},
			{"If-Match: NOW\r\nIf-None-Match: *", true, false},
		} {
			old, now := s.do("PUT /v1/kv/k", "before").written(), s.do("PUT /v1/kv/k", "before").written()
			value := "before"
			if !c.exists {
				s.do("DELETE /v1/kv/k", "").written()
				value = ""
			}
			body := map[string]string{"PUT": "after"}[method]
			if a := s.do(method+" /v1/kv/k", body, strings.NewReplacer("NOW", now, "OLD", old).Replace(c.header)); c.pass {
				a.written()
				value = body
			} else {
				a.fails(412, api.ConditionFailed, `"k"`)
			}
			var e kv.Entry
			var exists bool
			testkit.Must(t, s.node.ReadStale(func() { e, exists = s.fsm.Get("k") }))
			if string(e.Value) != value || exists != (value != "") {
				t.Errorf("%s with %+v left %q, want %q", method, c, e.Value, value)
			}
		}
	}
}

func TestIncr(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	s.do("POST /v1/incr/a//n", "").is(200, "1")
	tag := s.do("POST /v1/incr/a//n", "").is(200, "2").header.Get("ETag")
	s.do("GET /v1/kv/a//n", "").is(200, "2")
	s.do("PUT /v1/kv/a//n", "9223372036854775807", "If-Match: "+tag).written()
	s.do("POST /v1/incr/a//n", "").fails(409, api.Overflow, "overflow")
	s.do("PUT /v1/kv/word", "two").written()
	s.do("POST /v1/incr/word", "").fails(409, api.NotANumber, "not a whole number")
}

func TestListingIsPaged(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	s.do("GET /v1/kv?prefix=&after=&limit=", "").is(200, `{"keys":[]}`+"\n")
	for _, key := range []string{"p/3", "q", "p/1", "o", "p/4", "p/2"} {
		s.do("PUT /v1/kv/"+key, "").written()
	}
	s.do("GET /v1/kv?prefix=p/&limit=2", "").is(200, `{"keys":["p/1","p/2"],"next":"p/2"}`+"\n")
	s.do("GET /v1/kv?prefix=p/&limit=2&after=p/2", "").is(200, `{"keys":["p/3","p/4"]}`+"\n")
	var proposing sync.WaitGroup
	for i := range api.MaxPageKeys {
		proposing.Go(func() {
			if _, err := s.node.Propose(t.Context(), kv.Command{Op: kv.Put, Key: fmt.Sprint(i)}.Encode()); err != nil {
				t.Error(err)
			}
		})
	}
	proposing.Wait()
	var page api.Page
	if s.do("GET /v1/kv?limit=999999", "").decode(&page); len(page.Keys) != api.MaxPageKeys || page.Next == "" {
		t.Errorf("a page has %d keys, and next is %q", len(page.Keys), page.Next)
	}
}

func TestBadRequestsNameTheCauseAndWriteNothing(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	for request, cause := range map[string]string{
		"PUT /v1/kv/":                 "empty",
		"POST /v1/incr/":              "empty",
		"GET /v1/kv/%FF":              "not UTF-8",
		"PUT /v1/kv/what?now":         "%3F",
		"PUT /v1/kv/what?":            "%3F",
		"GET /v1/kv/k?stale=maybe":    "true or false",
		"GET /v1/kv?limit=0":          "above 0",
		"GET /v1/kv?limit=ten":        "above 0",
		"GET /v1/kv?prefix=100%":      "malformed",
		"GET /v1/kv?after=a&after=ab": "twice",
	} {
		s.do(request, "").fails(400, api.BadRequest, cause)
	}
	for _, value := range []string{"", ",", "12", `"12`, `"12", *`} {
		s.do("PUT /v1/kv/k", "v", "If-Match: "+value).fails(400, api.BadRequest, "double quotes")
		s.do("PUT /v1/kv/k", "v", "If-None-Match: "+value).fails(400, api.BadRequest, "double quotes")
	}
	s.send("PUT /v1/kv/k", strings.NewReader("1\r\nv\r\nzz\r\n"), "Transfer-Encoding: chunked").fails(400, api.BadRequest, "did not arrive whole")
	s.do("GET /", "").fails(404, api.NoRoute, "/v1/status")
	for request, allow := range map[string]string{
		"POST /v1/kv/k": "GET, HEAD, PUT, DELETE", "GET /v1/incr/k": "POST", "DELETE /v1/kv": "GET, HEAD", "PUT /v1/status": "GET, HEAD",
	} {
		a := s.do(request, "")
		if a.fails(405, api.MethodNotAllowed, "takes "+allow[:3]); a.header.Get("Allow") != allow {
			t.Errorf("%s allows %q, want %q", request, a.header.Get("Allow"), allow)
		}
	}
	s.do("GET /v1/kv", "").is(200, `{"keys":[]}`+"\n")
}

func TestLimits(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	s.do("PUT /v1/kv/"+strings.Repeat("k", api.MaxKeyBytes+1), "").fails(413, api.TooLarge, "4096")
	// The announced body never comes, so only a server that does not wait for it can answer.
	s.send("PUT /v1/kv/k", strings.NewReader(""), fmt.Sprint("Content-Length: ", api.MaxValueBytes+1)).fails(413, api.TooLarge, "16777216")
	unending := fmt.Sprintf("%x\r\n%s", 1<<30, make([]byte, api.MaxValueBytes+1<<20))
	s.send("PUT /v1/kv/k", strings.NewReader(unending), "Transfer-Encoding: chunked").fails(413, api.TooLarge, "16777216")

	s.uploaded.Add(maxUploadedBytes - 3)
	if e := s.do("PUT /v1/kv/k", "four").fails(503, api.Overloaded, "too many"); e.Outcome != api.NotApplied {
		t.Errorf("the outcome is %q", e.Outcome)
	}
	s.do("GET /v1/kv/k", "").fails(404, api.NotFound, "")
	s.do("PUT /v1/kv/k", "one").written()
	s.do("PUT /v1/kv/k", "two").written() // fits only if every earlier upload gave its room back
}

func TestWithoutAQuorumOnlyStatusAndStaleReadsAnswer(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	sites[0].do("PUT /v1/kv/k", "v").written()
	testkit.Must(t, sites[1].node.Close())
	s := serveOn(t, New(store.Of(sites[0].node, sites[0].fsm), Options{Timeout: 50 * time.Millisecond}))

	if e := s.do("PUT /v1/kv/k", "w").fails(503, api.NoQuorum, "no quorum"); e.Outcome == "" {
		t.Error("a failed write has no outcome")
	}
	if e := s.do("GET /v1/kv/k", "").fails(503, api.NoQuorum, "no quorum"); e.Outcome != "" {
		t.Errorf("a failed read has the outcome %q", e.Outcome)
	}
	s.do("GET /v1/kv?stale=false", "").fails(503, api.NoQuorum, "no quorum")
	s.do("GET /v1/kv/k?stale=true", "").is(200, "v")
	s.do("GET /v1/kv?stale=true", "").is(200, `{"keys":["k"]}`+"\n")

	var st api.Status
	s.do("GET /v1/status", "").decode(&st)
	own := s.node.Status()
	if st.ID != "a" || st.Algorithm != "lastvoting" || st.Applied != own.Applied || len(st.Members) != 2 || st.Members[1].Addr != own.Members[1].Addr {
		t.Errorf("the status is %+v", st)
	}
	sites[1].do("GET /v1/kv/k?stale=true", "").fails(503, api.Unavailable, "stopped")
	if e := sites[1].do("PUT /v1/kv/k", "w").fails(503, api.Unavailable, "stopped"); e.Outcome != api.NotApplied {
		t.Errorf("a stopped node gave the outcome %q", e.Outcome)
	}
}

func TestOutcomeFollowsTheNodesError(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		fate, cause error
		outcome     api.Outcome
		code        api.Code
	}{
		{rsm.ErrOutcomeUnknown, context.DeadlineExceeded, api.Unknown, api.NoQuorum},
		{rsm.ErrNotApplied, context.DeadlineExceeded, api.NotApplied, api.NoQuorum},
		{rsm.ErrNotApplied, rsm.ErrOverloaded, api.NotApplied, api.Overloaded},
		{rsm.ErrOutcomeUnknown, rsm.ErrClosed, api.Unknown, api.Unavailable},
	} {
		if e := new(Server).unavailable(fmt.Errorf("%w: %w", c.fate, c.cause)); e.Outcome != c.outcome || e.Code != c.code {
			t.Errorf("%v and %v gave %+v", c.fate, c.cause, *e)
		}
	}
}
