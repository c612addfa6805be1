package upgrade

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// web has no proxy, whatever the environment says.
var web = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}, Timeout: testkit.Patience}

// starting is held to start a process and to pick a port. A child has a copy of every socket
// for a moment, and would keep the one that probed a port listening after its Close.
var starting sync.Mutex

// node is one member. Any goroutine may call it over HTTP; the rest is for the test's own.
type node struct {
	t            *testing.T
	id           string
	dir, logFile string
	addr, http   string
	flags        []string

	build    build
	cmd      *exec.Cmd
	lifeline io.Closer // its standard input: the node stops when that closes, even if the test is killed
	ended    chan struct{}
}

func newNode(t *testing.T, id string) *node {
	starting.Lock()
	defer starting.Unlock()
	address := func() string { return testkit.Address(t) }
	home := t.TempDir()
	n := &node{t: t, id: id, dir: filepath.Join(home, "data"), logFile: filepath.Join(home, "log"), addr: address(), http: address()}
	t.Cleanup(func() {
		if n.running() {
			n.kill()
		}
		if t.Failed() && n.cmd != nil {
			t.Logf("the log of %s:\n%s", n, n.log())
		}
	})
	return n
}

func (n *node) String() string { return fmt.Sprintf("%s (%s)", n.id, n.build.name) }

func (n *node) start(b build) {
	n.t.Helper()
	logFile, err := os.OpenFile(n.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	testkit.Must(n.t, err)
	defer func() { testkit.Must(n.t, logFile.Close()) }()
	fmt.Fprintf(logFile, "--- the %s build starts\n", b.name)
	// With a short request timeout, clients soon move on from a node that is catching up.
	args := []string{"serve", "--stop-on-eof", "--id", n.id, "--dir", n.dir, "--http", n.http, "--request-timeout", "300ms"}
	cmd, ended := exec.Command(b.path, append(args, n.flags...)...), make(chan struct{})
	cmd.Stderr, cmd.Env = logFile, append(os.Environ(), "KVEXAMPLE_SECRET=", "KVEXAMPLE_TOKEN=")
	n.lifeline, err = cmd.StdinPipe()
	testkit.Must(n.t, err)
	starting.Lock()
	err = cmd.Start()
	starting.Unlock()
	testkit.Must(n.t, err)
	n.build, n.cmd, n.ended = b, cmd, ended
	go func() {
		_ = cmd.Wait() // ProcessState tells the same
		close(ended)
	}()
}

func (n *node) running() bool {
	select {
	case <-n.ended:
		return false
	default:
		return n.cmd != nil
	}
}

func (n *node) mustRun() {
	n.t.Helper()
	if !n.running() {
		n.t.Fatalf("%s has stopped by itself: %v", n, n.cmd.ProcessState)
	}
}

func (n *node) stop() {
	n.t.Helper()
	n.mustRun()
	testkit.Must(n.t, n.lifeline.Close())
	select {
	case <-n.ended:
	case <-time.After(testkit.Patience):
		n.t.Fatalf("%s does not stop", n)
	}
	if !n.cmd.ProcessState.Success() {
		n.t.Fatalf("%s did not stop cleanly: %v", n, n.cmd.ProcessState)
	}
}

func (n *node) kill() {
	n.t.Helper()
	n.mustRun()
	testkit.Must(n.t, n.cmd.Process.Kill())
	<-n.ended
}

// log returns what all its runs have logged.
func (n *node) log() []byte {
	text, err := os.ReadFile(n.logFile)
	testkit.Must(n.t, err)
	return text
}

// refusal is an answer other than success.
type refusal struct {
	code int
	body []byte
}

func (r *refusal) Error() string { return fmt.Sprintf("%d %s", r.code, bytes.TrimSpace(r.body)) }

// call makes a request, with an idempotency key unless that is empty.
func (n *node) call(method, path, body, key string) (string, error) {
	request, err := http.NewRequest(method, "http://"+n.http+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	if key != "" {
		request.Header.Set("Idempotency-Key", key)
	}
	response, err := web.Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		return "", &refusal{response.StatusCode, answer}
	}
	return string(answer), err
}

func (n *node) get(path string) (string, error) { return n.call(http.MethodGet, path, "", "") }

func (n *node) operate(operation, body string) {
	n.t.Helper()
	if _, err := n.call(http.MethodPost, "/admin/"+operation, body, ""); err != nil {
		n.t.Fatalf("%s %s at %s: %v", operation, body, n, err)
	}
}

// status is the part of the status route that the test judges by.
type status struct {
	Cluster, Coordinator string
	Problem, Divergence  string
	Ready                bool
	Spare, Protocol      int
	Members              []struct {
		ID, Role         string
		Voter, Reachable bool
	}
	Totals struct{ Installs, Repairs int }
}

func (n *node) status() (st status) {
	n.t.Helper()
	answer, err := n.get("/admin/status")
	if err != nil {
		n.t.Fatalf("the status of %s: %v", n, err)
	}
	testkit.Must(n.t, json.Unmarshal([]byte(answer), &st))
	return st
}
