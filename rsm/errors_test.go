package rsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func wantError(t *testing.T, err error, text string, targets ...error) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one that says %q", err, text)
	}
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("%q does not match %q", err, target)
		}
	}
	if errors.Is(err, ErrNotApplied) && errors.Is(err, ErrOutcomeUnknown) {
		t.Fatalf("%q claims both outcomes", err)
	}
}

func TestOpenNamesWhatIsWrongWithAConfig(t *testing.T) {
	t.Parallel()
	for want, spoil := range map[string]func(*Config){
		`"z" is missing from Peers`:       func(c *Config) { c.ID = "z" },
		"an ID is empty":                  func(c *Config) { c.ID = "" },
		"not printable":                   func(c *Config) { c.Peers["x\n"] = "127.0.0.1:1" },
		"Dir is empty":                    func(c *Config) { c.Dir = "" },
		`"a" and "b" have the same addr`:  func(c *Config) { c.Peers["b"] = strings.Replace(c.Peers["a"], "127.0.0.1", "LocalHost", 1) },
		`"nowhere" is not host:port`:      func(c *Config) { c.Peers["b"] = "nowhere" },
		"needs a port":                    func(c *Config) { c.Peers["b"] = "127.0.0.1:0" },
		"α=1 needs at least 5 members":    func(c *Config) { c.Algorithm = algorithms.UTE(algorithms.Thresholds{Alpha: 1}) },
		"not safe on a real network":      func(c *Config) { c.Algorithm = algorithms.RotatingCoordinator() },
		"a NonVoter needs":                func(c *Config) { c.NonVoter = true },
		"the address to Join":             func(c *Config) { c.Join = []string{"nowhere"} },
		"needs an address of its own":     func(c *Config) { c.ID, c.Join = "z", []string{c.Peers["a"]} },
		"needs at least 16":               func(c *Config) { c.Secret = []byte("short") },
		"FailureTimeout is 500ns":         func(c *Config) { c.FailureTimeout = 500 },
		"MaxCommandBytes is 1073741824, ": func(c *Config) { c.MaxCommandBytes = 1 << 30 },
	} {
		cfg := newCluster(t, "lastvoting", 3).configs["a"]
		dir := cfg.Dir
		spoil(cfg)
		_, err := Open(*cfg, &journal{})
		wantError(t, err, want)
		if _, err := os.Stat(dir); err == nil {
			t.Errorf("%s: the directory was created all the same", want)
		}
	}
}

func TestOpenRefusesTheWrongDirectoryAndLosesNothing(t *testing.T) {
	t.Parallel()
	c := running(t, 2)
	c.propose("a", "x")
	_, err := Open(*c.configs["a"], &journal{})
	wantError(t, err, c.configs["a"].Dir, storage.ErrLocked)

	c.stop("a", "b")
	cfg := *c.configs["a"]
	cfg.Dir = c.configs["b"].Dir
	_, err = Open(cfg, &journal{})
	wantError(t, err, `belongs to node "b", not to "a"`)

	cfg = *c.configs["a"]
	taken, err := net.Listen("tcp", cfg.Peers["a"])
	testkit.Must(t, err)
	_, err = Open(*c.configs["a"], &journal{})
	wantError(t, err, cfg.Peers["a"])
	testkit.Must(t, taken.Close())

	c.start("a", "b")
	c.wantEverywhere("x")
}

func TestFoundersThatDisagreeFailCallsAndFormOnceMended(t *testing.T) {
	t.Parallel()
	for want, spoil := range map[string]func(*Config){
		"disagree on the algorithm": func(c *Config) { c.Algorithm = algorithms.TwoThirds() },
		"disagree on the members":   func(c *Config) { c.Peers = maps.Clone(c.Peers); delete(c.Peers, "b") },
	} {
		t.Run(want, func(t *testing.T) {
			c := newCluster(t, "lastvoting", 3)
			good := *c.configs["c"]
			spoil(c.configs["c"])
			c.start("a", "c")
			for _, id := range c.live() {
				_, err := c.nodes[id].Propose(testkit.Deadline(t), []byte("never"))
				wantError(t, err, want, ErrNotApplied)
				wantError(t, c.nodes[id].Read(testkit.Deadline(t), func() {}), want)
			}
			c.awaitLog(want)
			c.stop("c")
			*c.configs["c"] = good
			c.start("b", "c")
			c.coordinator()
			c.propose("c", "x")
			c.wantEverywhere("x")
		})
	}
}

func TestAFounderThatOthersDoNotKnowIsTold(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	c.configs["a"].Peers = maps.Clone(c.configs["a"].Peers)
	delete(c.configs["a"].Peers, "c")
	c.start("a", "c")
	_, err := c.nodes["c"].Propose(testkit.Deadline(t), nil)
	wantError(t, err, "the founders disagree on the members", ErrNotApplied)
}

func TestAWaitingFounderSaysForWhom(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	c.start("a", "b")
	c.awaitLog(`msg="waiting for founders" node=a awaited=[c]`)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err := c.nodes["a"].Propose(ctx, []byte("never"))
	wantError(t, err, "not applied", ErrNotApplied, context.DeadlineExceeded)
	wantError(t, c.nodes["a"].WaitReady(ctx), "awaits the founders", context.DeadlineExceeded)
	c.start("c")
	if testkit.Must(t, c.nodes["a"].WaitReady(testkit.Deadline(t))); c.nodes["a"].Status().Cluster == "" {
		t.Error("it is ready without a cluster")
	}
	c.propose("a", "x")
	c.wantEverywhere("x")
}

func TestASizeThatSurvivesNoCrashIsWarnedOf(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "twothirds", 3)
	c.start("a")
	c.awaitLog("twothirds survives no crash in a cluster of 3; 4 members would survive one")
	c = newCluster(t, "twothirds", 4)
	if c.start("a"); strings.Contains(c.logs.String(), "survives") {
		t.Error(c.logs)
	}
}

func TestAnOversizedCommandIsRefused(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1)
	c.configs["a"].MaxCommandBytes = 3
	c.start("a")
	_, err := c.nodes["a"].Propose(testkit.Deadline(t), []byte("four"))
	wantError(t, err, "4 bytes, and the limit is 3", ErrNotApplied, ErrTooLarge)
	c.propose("a", "two")
	c.wantEverywhere("two")
}

func TestGarbageOnThePortHarmsNothing(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	conn, err := net.Dial("tcp", c.configs["a"].Peers["a"])
	testkit.Must(t, err)
	_, err = fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: a\r\n\r\n%0999d", 0)
	testkit.Must(t, err)
	c.awaitLog(conn.LocalAddr().String())
	testkit.Must(t, conn.Close())
	c.wantExactly(c.load(c.ids, 3, 3)())
}

func TestTooManyWaitingCommandsAreRefusedAndCloseReleasesTheRest(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	c.configs["a"].MaxWaiting = 4
	c.start("a")
	n, errs, ctx := c.nodes["a"], make(chan error), testkit.Deadline(t)
	for range 5 {
		go func() { _, err := n.Propose(ctx, nil); errs <- err }()
	}
	wantError(t, <-errs, "the limit is 4", ErrNotApplied, ErrOverloaded)
	go func() { errs <- n.Read(ctx, func() { t.Error("a read ran without a cluster") }) }()
	c.stop("a")
	for range 5 {
		wantError(t, <-errs, "stopped", ErrClosed)
	}
	_, err := n.Propose(ctx, nil)
	wantError(t, err, "stopped", ErrNotApplied, ErrClosed)
	testkit.Must(t, n.Close())
}

// faultyStore calls a function before each write of a vote.
type faultyStore struct {
	storage.Memory
	before func() error
}

func (s *faultyStore) Write(w *log.Write) error {
	if len(w.Votes) > 0 {
		if err := s.before(); err != nil {
			return err
		}
	}
	return s.Memory.Write(w)
}

func TestACallerThatGivesUpMidwayIsToldSo(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1)
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	c.configs["a"].Store = &faultyStore{before: func() error { cancel(); <-release; return nil }}
	c.start("a")
	cmd := []byte("x")
	_, err := c.nodes["a"].Propose(ctx, cmd)
	cmd[0] = '!'
	close(release)
	wantError(t, err, "outcome unknown", ErrOutcomeUnknown, context.Canceled)
	c.wantEverywhere("x")
}

// Each caller's verdict must match what the log holds in the end.
func TestVerdictsOfCancelledCallsAreTrue(t *testing.T) {
	t.Parallel()
	c := running(t, 3)
	c.coordinator()
	var wg sync.WaitGroup
	var verdicts sync.Map
	for client := range 30 {
		n := c.nodes[c.ids[client%3]]
		wg.Go(func() {
			for i := range 50 {
				cmd := fmt.Sprint(client, "/", i)
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i*i)*4*time.Microsecond)
				_, err := n.Propose(ctx, []byte(cmd))
				cancel()
				verdicts.Store(cmd, err)
			}
		})
	}
	wg.Wait()
	times := map[string]int{}
	for _, cmd := range c.read("a") {
		times[cmd]++
	}
	for cmd, verdict := range verdicts.Range {
		err, _ := verdict.(error)
		if got := times[cmd.(string)]; got > 1 || (err == nil && got != 1) || (errors.Is(err, ErrNotApplied) && got != 0) {
			t.Errorf("%s was applied %d times after the verdict %v", cmd, got, err)
		}
	}
}

func TestAFailedWriteStopsTheNode(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1)
	full, tries := errors.New("no space left"), atomic.Int64{}
	c.configs["a"].Store = &faultyStore{before: func() error { tries.Add(1); return full }}
	c.start("a")
	n := c.nodes["a"]
	_, err := n.Propose(testkit.Deadline(t), []byte("x"))
	wantError(t, err, "no space left", ErrOutcomeUnknown, ErrClosed)
	<-n.Done()
	wantError(t, n.Err(), "write to the store", ErrClosed, full)
	if tries.Load() != 1 || len(c.fsms["a"].entries) != 0 {
		t.Errorf("%d writes were tried and %q applied", tries.Load(), c.fsms["a"].entries)
	}
}

func TestAPanicInTheFSMStopsThatNodeOnly(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 3)
	bug := errors.New("a bug")
	c.startWith("a", &journal{hook: func([]byte) { panic(bug) }})
	c.start("b", "c")
	_, err := c.nodes["a"].Propose(testkit.Deadline(t), []byte("x"))
	wantError(t, err, "the FSM panicked at index 1: a bug", ErrOutcomeUnknown, ErrClosed, bug)
	if strings.Count(err.Error(), ErrClosed.Error()) != 1 {
		t.Errorf("the error repeats itself: %.120s", err)
	}
	<-c.nodes["a"].Done()
	wantError(t, c.nodes["a"].Read(testkit.Deadline(t), func() {}), "a bug", ErrClosed)
	c.stop("a")
	c.propose("b", "y")
	c.wantEverywhere("x", "y")
}

// The FSM stops the node from its own goroutine, at any point of the loop's step.
func TestReadersThatWereFailedAreNotTakenUpAgain(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	c.propose("a", "x")
	n, taken := c.nodes["a"], make(chan int)
	n.inbox.post(func(l *loop) {
		l.stop(errors.New("a bug"))
		l.takeReads()
		taken <- len(l.reading)
	})
	if got := <-taken; got != 0 {
		t.Errorf("%d groups of readers will be answered twice", got)
	}
}
