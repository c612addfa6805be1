package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var program string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "heardof-chaos-test-")
	if err == nil {
		if program, err = build(context.Background(), dir); err == nil {
			m.Run()
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// testOptions lets a run's directory outlive a test that fails.
func testOptions(t *testing.T, args ...string) *options {
	t.Parallel()
	dir, err := os.MkdirTemp("", "heardof-chaos-test-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if !t.Failed() {
			_ = os.RemoveAll(dir)
		}
	})
	o, err := parseOptions(append([]string{"-program", program, "-dir", dir, "-seed", "1", "-v"}, args...), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func left(t *testing.T, o *options, pattern string) []string {
	files, err := filepath.Glob(filepath.Join(o.dir, pattern))
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func mustPass(t *testing.T, o *options) {
	tally, err := run(t.Context(), o, t.Output())
	tally.print(t.Output())
	if err != nil {
		t.Fatal(err)
	}
	for _, v := range verbs {
		if tally.operations[result{v, done}] == 0 {
			t.Errorf("no %s has succeeded", v)
		}
	}
	if len(tally.faults) == 0 || tally.finalReads == 0 {
		t.Errorf("faults %v, and %d final reads", tally.faults, tally.finalReads)
	}
	if tally.inTerm == 0 || tally.bounded == 0 {
		t.Errorf("%d writes with a term, and %d bounded reads", tally.inTerm, tally.bounded)
	}
	if files := left(t, o, "*"); len(files) > 0 {
		t.Errorf("it has left %v", files)
	}
}

func TestShortRun(t *testing.T) { mustPass(t, testOptions(t, "-duration", "15s")) }

func TestAllMembersAreReplaced(t *testing.T) {
	mustPass(t, testOptions(t, "-duration", "2s", "-witness", "-faults", "replace-all"))
}

func TestNamespaces(t *testing.T) {
	if os.Getenv("CHAOS_TEST_NAMESPACES") == "" {
		t.Skip("needs root, nftables and CHAOS_TEST_NAMESPACES=1")
	}
	mustPass(t, testOptions(t, "-duration", "5s", "-namespaces", "-faults", "isolate,one-way,add"))
}

// The run ends at the first history that fails, long before its duration.
func TestStaleReadsAreCaught(t *testing.T) {
	o := testOptions(t, "-duration", "1m", "-stale-reads", "-faults", "isolate")
	_, err := run(t.Context(), o, t.Output())
	if code, _ := verdict(err); !errors.Is(err, errNotLinearizable) || code != exitFailed {
		t.Fatalf("exit code %d: %v", code, err)
	}
	if !slices.ContainsFunc(left(t, o, "*/k*.html"), func(page string) bool { return strings.Contains(err.Error(), page) }) {
		t.Errorf("it names no visualisation: %v", err)
	}
	if logs := left(t, o, "*/?.log"); len(logs) != o.nodes {
		t.Errorf("it has kept the logs %v", logs)
	}
}

// sabotage makes do the only fault.
func sabotage(o *options, do func(*nemesis) error) {
	o.faults = []fault{{"sabotage", func(n *nemesis, _ context.Context) error { return do(n) }}}
}

func TestAnUnaskedExitFails(t *testing.T) {
	o := testOptions(t)
	sabotage(o, func(n *nemesis) error { return n.members[1].Kill() })
	if _, err := run(t.Context(), o, t.Output()); err == nil || !strings.Contains(err.Error(), "node b exited unasked") {
		t.Fatalf("got %v", err)
	}
}

// unhealing is a network that stays as it is.
type unhealing struct{ network }

func (unhealing) cut([]link) error { return nil }

func TestNoProgressFails(t *testing.T) {
	o := testOptions(t)
	sabotage(o, func(n *nemesis) error {
		err := n.silence(bothWays(n.members[:1], n.members[1:]))
		n.network, o.healTimeout = unhealing{n.network}, requestTimeout
		return err
	})
	if _, err := run(t.Context(), o, t.Output()); err == nil || !strings.Contains(err.Error(), "no progress") {
		t.Fatalf("got %v", err)
	}
}

func TestAnInterruptionCleansUp(t *testing.T) {
	o := testOptions(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var members []*member
	sabotage(o, func(n *nemesis) error {
		defer interrupt()
		members = n.members
		return n.pause(ctx)
	})
	_, err := run(ctx, o, t.Output())
	if code, _ := verdict(err); code != exitNoVerdict || len(members) == 0 {
		t.Fatalf("exit code %d: %v", code, err)
	}
	if files := left(t, o, "*"); len(files) > 0 || slices.ContainsFunc(members, (*member).Running) {
		t.Errorf("it has left %v, or a process", files)
	}
}

func TestWrongUsage(t *testing.T) {
	for args, want := range map[string]string{
		"-algorithm raft":                "raft",
		"-algorithm rotatingcoordinator": "survives a crash",
		"-algorithm twothirds -nodes 3":  "survives a crash",
		"-faults kill,flood":             "flood",
		"-rate 0":                        "-rate",
		"-clients 0":                     "-clients",
		"-check-timeout 0":               "-check-timeout",
		"twothirds":                      "not a flag",
	} {
		var stderr strings.Builder
		if code := command(t.Context(), strings.Fields(args), io.Discard, &stderr); code != exitUsage || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: exit code %d: %s", args, code, &stderr)
		}
	}
}

func TestBudget(t *testing.T) {
	of := func(algorithm string, voters int) budget { return budget{[]string{algorithm}, voters, voters, 0} }
	twice := of("lastvoting", 5).withWipe().withWipe()
	for _, b := range []budget{of("lastvoting", 3).withWipe().withVoters(1), twice, twice.withAlgorithm("ute")} {
		if !b.sound() {
			t.Errorf("%+v is refused", b)
		}
	}
	for _, b := range []budget{twice.withWipe(), twice.withVoters(-1), twice.withAlgorithm("twothirds"), of("twothirds", 4).withVoters(-1)} {
		if b.sound() {
			t.Errorf("%+v is allowed", b)
		}
	}
}
