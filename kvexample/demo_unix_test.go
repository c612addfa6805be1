//go:build unix

package main

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// demoRun is a demo as its user sees it.
type demoRun struct {
	t        *testing.T
	cmd      *exec.Cmd
	keyboard io.WriteCloser
	screen   string // the file that takes its output
	seen     int    // how much of it expect has passed
	tmp      string // its directory for temporary files
	urls     map[string]string
	pids     map[string]int
}

func startDemo(t *testing.T, flags ...string) *demoRun {
	t.Helper()
	d := &demoRun{t: t, tmp: t.TempDir(), screen: filepath.Join(t.TempDir(), "screen"), urls: map[string]string{}, pids: map[string]int{}}
	screen, err := os.Create(d.screen)
	testkit.Must(t, err)
	d.cmd = exec.CommandContext(testkit.Deadline(t), program, append([]string{"demo"}, flags...)...)
	d.cmd.Env = append(os.Environ(), "TMPDIR="+d.tmp)
	d.cmd.Stdout, d.cmd.Stderr = screen, screen
	d.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // as a shell does
	d.keyboard, err = d.cmd.StdinPipe()
	testkit.Must(t, errors.Join(err, d.cmd.Start(), screen.Close()))
	t.Cleanup(func() {
		_ = d.cmd.Wait() // the context has ended it, if the test has not
		if t.Failed() {
			t.Logf("the demo printed:\n%s", d.output())
		}
	})
	d.expect("Type a command")
	for _, m := range regexp.MustCompile(`node (\w) +(\S+) +pid (\d+)`).FindAllStringSubmatch(d.output(), -1) {
		d.urls[m[1]] = m[2]
		d.pids[m[1]], err = strconv.Atoi(m[3])
		testkit.Must(t, err)
	}
	return d
}

func (d *demoRun) output() string {
	text, err := os.ReadFile(d.screen)
	testkit.Must(d.t, err)
	return string(text)
}

// expect waits for new output that matches, and returns the pattern's last group.
func (d *demoRun) expect(pattern string) string {
	d.t.Helper()
	var text string
	var at []int
	re := regexp.MustCompile(pattern)
	testkit.Await(d.t, "the demo to print "+pattern, func() bool {
		text = d.output()[d.seen:]
		at = re.FindStringSubmatchIndex(text)
		return at != nil
	})
	d.seen += at[1]
	return text[at[len(at)-2]:at[len(at)-1]]
}

func (d *demoRun) enter(line string) {
	_, err := io.WriteString(d.keyboard, line+"\n")
	testkit.Must(d.t, err)
}

// endsCleanly checks that the demo succeeds and leaves no process or temporary file.
func (d *demoRun) endsCleanly() {
	d.t.Helper()
	testkit.Must(d.t, d.cmd.Wait())
	for id, pid := range d.pids {
		if err := syscall.Kill(pid, 0); !errors.Is(err, syscall.ESRCH) {
			d.t.Errorf("node %s outlived the demo", id)
		}
	}
	if left, err := os.ReadDir(d.tmp); err != nil || len(left) > 0 {
		d.t.Errorf("the demo left %v; error: %v", left, err)
	}
}

func TestDemoPrintsCurlLinesThatWork(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	d := startDemo(t)
	contains(t, d.output(), d.urls["a"]+"/admin/")
	var answers strings.Builder
	for _, line := range regexp.MustCompile(`(?m)^ +curl .*$`).FindAllString(d.output(), -1) {
		cmd := exec.CommandContext(testkit.Deadline(t), "sh", "-c", line)
		cmd.Env = append(os.Environ(), "no_proxy=127.0.0.1")
		answer, err := cmd.Output()
		testkit.Must(t, err)
		answers.Write(answer)
	}
	if want := "hello\n1\n" + `{"keys":["greeting","visits"]}` + "\n" + `{"id":"b",`; !strings.HasPrefix(answers.String(), want) {
		t.Errorf("the answers are %q, want them to begin with %q", answers.String(), want)
	}
	d.enter("quit")
	d.endsCleanly()
}

func TestDemoKillsAndRestartsNodes(t *testing.T) {
	long(t)
	d := startDemo(t, "--algorithm", "twothirds")
	if len(d.pids) != 4 {
		t.Fatalf("the demo runs %d nodes, want 4", len(d.pids))
	}
	victim := d.expect(`Node (\w) coordinates now`)
	d.enter("kill " + victim)
	d.expect(`Node ` + victim + ` \(pid \d+\) is down: signal: killed`)
	heir := d.expect(`Node ([^` + victim + `]) coordinates now`)
	kvexample(t, nil, "put", "k", "written meanwhile", "--endpoint", d.urls[heir]).succeeds(t, "")

	for _, typed := range [][2]string{
		{"kill " + victim, "is not running"}, {"restart " + heir, "is running already"},
		{"kill z", `no node "z"`}, {"dance", `no command "dance"`}, {"status", `node ` + victim + ` +\S+ +down`},
	} {
		d.enter(typed[0])
		d.expect(typed[1])
	}
	d.enter("restart")
	pid, err := strconv.Atoi(d.expect(`Node ` + victim + ` is starting again: \S+ pid (\d+)\n`))
	testkit.Must(t, err)
	d.pids[victim] = pid
	testkit.Await(t, "the restarted node to catch up", func() bool {
		return kvexample(t, nil, "get", "k", "--stale", "--endpoint", d.urls[victim]).stdout == "written meanwhile"
	})

	d.enter("kill")
	second := d.expect(`Node (\w) \(pid \d+\) is down`)
	for id, pid := range d.pids {
		if id != second {
			testkit.Must(t, syscall.Kill(pid, syscall.SIGKILL))
			d.expect(`Node ` + id + ` \(pid \d+\) is down.*\nToo few nodes are left`)
			break
		}
	}
	testkit.Must(t, syscall.Kill(-d.cmd.Process.Pid, syscall.SIGINT)) // Ctrl-C goes to the whole group
	d.endsCleanly()
}

func TestDemoRunsWithoutInputAndReopensItsDirectory(t *testing.T) {
	long(t)
	dir := filepath.Join(t.TempDir(), "new", "data")
	d := startDemo(t, "--dir", dir, "--algorithm", "ute", "--nodes", "2")
	contains(t, d.output(), "ute survives no crash; --nodes 3 would survive one")
	testkit.Must(t, d.keyboard.Close())
	kvexample(t, nil, "put", "k", "kept", "--endpoint", d.urls["a"]).succeeds(t, "")
	kvexample(t, nil, "demo", "--dir", dir).fails(t, exitFailed, "in use by another node")
	kvexample(t, nil, "demo", "--dir", dir, "--nodes", "3").fails(t, exitFailed, "holds a cluster of 2 with ute")
	kvexample(t, nil, "get", "k", "--endpoint", d.urls["b"]).succeeds(t, "kept")
	testkit.Must(t, d.cmd.Process.Signal(syscall.SIGTERM))
	d.endsCleanly()

	d = startDemo(t, "--dir", dir)
	contains(t, d.output(), "a cluster of 2 with ute")
	kvexample(t, nil, "get", "k", "--endpoint", d.urls["b"]).succeeds(t, "kept")
	d.enter("quit")
	d.endsCleanly()
}

func TestDemoFollowsARemovalAndReopensWithoutTheNode(t *testing.T) {
	long(t)
	dir := t.TempDir()
	d := startDemo(t, "--dir", dir, "--nodes", "4")
	kvexample(t, nil, "cluster", "remove", "a", "--endpoint", d.urls["a"]).says(t)
	d.expect("Node a was removed")
	d.enter("kill b")
	d.expect(`Node b \(pid \d+\) is down`)
	d.enter("quit")
	d.endsCleanly()
	if strings.Contains(d.output(), "Too few") {
		t.Error("two of three were taken for no quorum")
	}

	d = startDemo(t, "--dir", dir)
	contains(t, d.output(), "any 1 of its 3 nodes down")
	d.enter("quit")
	d.endsCleanly()
}

func TestNodesDoNotOutliveAKilledDemo(t *testing.T) {
	long(t)
	d := startDemo(t)
	if len(d.pids) != 3 {
		t.Fatalf("the demo runs %d nodes, want 3", len(d.pids))
	}
	testkit.Must(t, d.cmd.Process.Kill())
	for id, pid := range d.pids {
		testkit.Await(t, "node "+id+" to end", func() bool {
			// Where nothing reaps orphans, as in many containers, they stay as zombies.
			stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
			return strings.Contains(string(stat), ") Z ") || errors.Is(syscall.Kill(pid, 0), syscall.ESRCH)
		})
	}
}

func TestDemoRefusesAClusterThatCannotRun(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "data")
	kvexample(t, nil, "demo", "--dir", dir, "--algorithm", "ute:alpha=1", "--nodes", "3").fails(t, exitFailed, "needs at least 5 members")
	kvexample(t, nil, "demo", "--dir", dir, "--algorithm", "ute:alpha=9").fails(t, exitFailed, "at no size up to 26")
	kvexample(t, nil, "demo", "--dir", dir, "--algorithm", "eigbyz").fails(t, exitFailed, "not safe on a real network")
	if _, err := os.Stat(dir); !os.IsNotExist(err) {
		t.Errorf("a refused demo made its directory; error: %v", err)
	}
}
