package upgrade

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/internal/testkit"
)

// joiner starts a node that asks to join, and is not one of the cluster's nodes.
func (c *cluster) joiner(id string, b build, flags ...string) *node {
	n := newNode(c.t, id)
	n.flags = append([]string{"--listen", n.addr, "--join", c.nodes[0].addr, "--failure-timeout", "100ms"}, flags...)
	n.start(b)
	return n
}

// awaitProblem waits until a node says why it is kept out.
func (c *cluster) awaitProblem(n *node, cause string) {
	c.t.Helper()
	c.await(fmt.Sprint(n, " to be turned away"), func() error {
		n.mustRun()
		if _, err := n.get("/admin/health"); err != nil {
			return err
		}
		if st := n.status(); st.Ready || !strings.Contains(st.Problem, cause) {
			return fmt.Errorf("it says %+v", st)
		}
		return nil
	})
}

// post repeats a request while the node is unavailable.
func (c *cluster) post(n *node, path, body, key string) (answer string, err error) {
	c.t.Helper()
	c.await("an answer to "+path, func() error {
		if answer, err = n.call(http.MethodPost, path, body, key); unavailable(err) {
			return err
		}
		return nil
	})
	return answer, err
}

func (c *cluster) checkProtocol(n *node, want int) {
	c.t.Helper()
	if got := n.status().Protocol; got != want {
		c.t.Fatalf("%s runs protocol version %d, not %d", n, got, want)
	}
}

// refuseVersion2 asks a new coordinator for all that needs version 2, while an old member remains.
func (c *cluster) refuseVersion2(coordinator, old *node) {
	c.t.Helper()
	cause := fmt.Sprintf("member %q runs an earlier release", old.id)
	id, err := hex.DecodeString(c.id)
	testkit.Must(c.t, err)
	// A term without this cluster's tag would be refused for that reason.
	fenced := fmt.Sprint("/v1/incr/fenced?term=", term.Next(0, term.Tag([16]byte(id))))
	for path, body := range map[string]string{
		"/v1/lead":       "",
		fenced:           "",
		"/admin/members": `{"changes":[{"id":"b","role":"witness"}]}`,
	} {
		var failure struct{ Error, Code string }
		_, err := c.post(coordinator, path, body, "")
		if r := new(refusal); !errors.As(err, &r) || json.Unmarshal(r.body, &failure) != nil ||
			failure.Code != "refused" || !strings.Contains(failure.Error, cause) {
			c.t.Fatalf("%s should be refused, as %s, and gives %v", path, cause, err)
		}
	}
	witness := c.joiner("w", coordinator.build, "--witness")
	c.awaitProblem(witness, cause)
	witness.stop()
	c.settle()
	c.checkProtocol(coordinator, 1)
}

// useVersion2 does the same once all members are new.
func (c *cluster) useVersion2(coordinator *node) {
	c.t.Helper()
	c.coordinate(coordinator)
	c.checkProtocol(coordinator, 1)
	var lead struct{ Term uint64 }
	answer, err := c.post(coordinator, "/v1/lead", "", "")
	testkit.Must(c.t, errors.Join(err, json.Unmarshal([]byte(answer), &lead)))
	if count, err := c.post(coordinator, fmt.Sprint("/v1/incr/fenced?term=", lead.Term), "", "fenced"); count != "1" {
		c.t.Fatalf("the first fenced write that is let through gives %q, %v", count, err)
	}
	c.checkProtocol(coordinator, 2)
	witness := c.joiner("w", coordinator.build, "--witness")
	c.awaitReady(witness)
	if m := witness.status().Members; m[len(m)-1].Role != "witness" {
		c.t.Fatalf("the members are %+v", m)
	}
	coordinator.operate("members", `{"changes":[{"id":"w","role":"removed"}]}`)
}

// keepOut has the released build try a member's directory, an empty one in its place, and a join.
func (c *cluster) keepOut(released build, n *node) {
	c.t.Helper()
	c.settle()
	tree, dir := n.build, n.dir
	n.stop()
	before := digests(c.t, dir)
	n.start(released)
	select {
	case <-n.ended:
	case <-time.After(testkit.Patience):
		c.t.Fatalf("%s runs on a directory of version 2", n)
	}
	log := strings.TrimSpace(string(n.log()))
	if last := log[strings.LastIndexByte(log, '\n')+1:]; n.cmd.ProcessState.ExitCode() != 1 || !strings.Contains(last, "version 2") {
		c.t.Fatalf("%s ends with %v: %s", n, n.cmd.ProcessState, last)
	}
	if after := digests(c.t, dir); !maps.Equal(before, after) {
		c.t.Fatalf("%s has changed the directory from %x to %x", n, before, after)
	}

	n.dir = c.t.TempDir()
	n.start(released)
	joiner := c.joiner("j", released)
	for _, old := range []*node{n, joiner} {
		c.awaitProblem(old, "version")
		c.t.Logf("%s says: %s", old, old.status().Problem)
	}
	if count, err := c.post(c.nodes[0], "/v1/incr/meanwhile", "", "meanwhile"); count != "1" {
		c.t.Fatalf("a write gives %q, %v", count, err)
	}
	joiner.stop()
	n.dir = dir
	c.restart(n, (*node).stop, tree)
	c.settle()
}

// digests returns the hash of each file in a directory.
func digests(t *testing.T, dir string) map[string][sha256.Size]byte {
	t.Helper()
	sums, files := map[string][sha256.Size]byte{}, os.DirFS(dir)
	testkit.Must(t, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(files, name)
		sums[name] = sha256.Sum256(data)
		return err
	}))
	return sums
}
