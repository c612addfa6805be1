package admin

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestMain(m *testing.M) {
	testkit.Overlap(6)
	m.Run()
}

// tape is an FSM that appends its commands.
type tape struct{ data []byte }

func newTape() *tape { return &tape{} }

func (f *tape) Apply(_ uint64, cmd []byte) []byte { f.data = append(f.data, cmd...); return nil }
func (f *tape) Snapshot() (io.WriterTo, error)    { return bytes.NewReader(f.data), nil }
func (f *tape) Restore(r io.Reader) (err error)   { f.data, err = io.ReadAll(r); return err }

// openNodes returns a cluster whose members are all ready and reach each other. Its IDs are "a", "b" and so on.
func openNodes(t *testing.T, ids ...string) []*rsm.Node {
	t.Helper()
	return nodesOf(rsmtest.New(t, len(ids), newTape, nodes.Hasten), ids)
}

func nodesOf(c *rsmtest.Cluster[*rsm.Node, *tape], ids []string) (all []*rsm.Node) {
	for _, id := range ids {
		all = append(all, c.Node(id))
	}
	return all
}

func propose(t *testing.T, node *rsm.Node, cmd []byte) {
	t.Helper()
	_, err := node.Propose(testkit.Deadline(t), cmd)
	testkit.Must(t, err)
}

type answer struct {
	*httptest.ResponseRecorder
	t *testing.T
}

// ask hands h a request such as "GET /status", as if from loopback. Among the
// headers, "From" stands for the client's address.
func ask(t *testing.T, h http.Handler, request, body string, headers ...string) answer {
	method, path, _ := strings.Cut(request, " ")
	r := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body))
	r.Host, r.RemoteAddr = "127.0.0.1:8001", "127.0.0.1:50000"
	for _, header := range headers {
		switch name, value, _ := strings.Cut(header, ": "); name {
		case "Host":
			r.Host = value
		case "From":
			r.RemoteAddr = value
		default:
			r.Header.Add(name, value)
		}
	}
	a := answer{httptest.NewRecorder(), t}
	h.ServeHTTP(a.ResponseRecorder, r)
	return a
}

func (a answer) ok() (st status) {
	a.t.Helper()
	if err := json.Unmarshal(a.Body.Bytes(), &st); err != nil || a.Code != http.StatusOK {
		a.t.Fatalf("got %d %s", a.Code, a.Body)
	}
	return st
}

func (a answer) fails(status int, code, cause string) (f failure) {
	a.t.Helper()
	if err := json.Unmarshal(a.Body.Bytes(), &f); err != nil || a.Code != status || f.Code != code || !strings.Contains(f.Message, cause) {
		a.t.Errorf("got %d %.300s, want %d, %s and %q", a.Code, a.Body, status, code, cause)
	}
	return f
}
