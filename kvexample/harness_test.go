package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

const (
	// asProgram makes the test binary act as kvexample, so that child processes
	// need no build and run under the race detector when the tests do.
	asProgram = "KVEXAMPLE_TEST_AS_PROGRAM"
)

var program string

func TestMain(m *testing.M) {
	// The fuzzer's workers inherit the variable too.
	if os.Getenv(asProgram) != "" && !slices.Contains(os.Args, "-test.fuzzworker") {
		main()
	}
	var err error
	program, err = os.Executable()
	err = errors.Join(err, os.Setenv(asProgram, "1"), os.Setenv("GORACE", os.Getenv("GORACE")+" atexit_sleep_ms=0"))
	err = errors.Join(err, os.Unsetenv(api.SecretVariable), os.Unsetenv(api.TokenVariable), os.Unsetenv(api.EndpointVariable))
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	testkit.Overlap(4)
	m.Run()
}

// long marks a test that -short leaves out. It runs beside others.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes some seconds")
	}
	t.Parallel()
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// newCluster lays out a cluster that is stopped, and whose logs are checked, when
// the test ends. Its requests wait as long as the tests do, unless flags say otherwise.
func newCluster(t *testing.T, size int, flags ...string) *local.Cluster {
	t.Helper()
	c, err := local.New(program, t.TempDir(), size, append([]string{"--request-timeout", testkit.Patience.String()}, flags...)...)
	testkit.Must(t, err)
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
		for _, n := range c.Nodes {
			if text := logOf(n); strings.Contains(text, "DATA RACE") || strings.Contains(text, "panic") {
				t.Errorf("node %s raced or panicked", n.ID)
			}
		}
		for _, n := range c.Nodes {
			if t.Failed() {
				t.Logf("log of %s:\n%s", n.ID, logOf(n))
			}
		}
	})
	return c
}

func startCluster(t *testing.T, size int, flags ...string) *local.Cluster {
	t.Helper()
	c := newCluster(t, size, flags...)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	return c
}

func logOf(n *local.Node) string {
	text, _ := os.ReadFile(n.LogFile) // a node that never ran has none
	return string(text)
}

func awaitLog(t *testing.T, n *local.Node, text string) {
	t.Helper()
	testkit.Await(t, fmt.Sprintf("node %s to log %q", n.ID, text), func() bool { return strings.Contains(logOf(n), text) })
}

func awaitStatus(t *testing.T, n *local.Node, what string, holds func(api.Status) bool) {
	t.Helper()
	ctx := testkit.Deadline(t)
	testkit.Await(t, what, func() bool {
		st, err := n.Client.Status(ctx)
		return err == nil && holds(st)
	})
}

func awaitCoordinator(t *testing.T, c *local.Cluster) (n *local.Node) {
	t.Helper()
	testkit.Await(t, "a coordinator", func() bool {
		n = c.Coordinator(t.Context())
		return n != nil
	})
	return n
}

// outcome is how a run of the program ended.
type outcome struct {
	code           int
	stdout, stderr string
}

func kvexample(t *testing.T, stdin io.Reader, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(testkit.Deadline(t), program, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		testkit.Must(t, err)
	}
	return outcome{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func (o outcome) succeeds(t *testing.T, stdout string) {
	t.Helper()
	if o != (outcome{stdout: stdout}) {
		t.Errorf("exit code %d, output %.200q and errors %q; want success and %.200q", o.code, o.stdout, o.stderr, stdout)
	}
}

func (o outcome) fails(t *testing.T, code int, causes ...string) {
	t.Helper()
	if o.code != code {
		t.Errorf("exit code %d, want %d; errors: %s", o.code, code, o.stderr)
	}
	contains(t, o.stderr, causes...)
}
