package rsmtest_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

// recorder is a test that may fail, and keeps what it would print.
type recorder struct {
	testing.TB
	output   strings.Builder
	failed   bool
	cleanups []func()
}

func (r *recorder) Cleanup(f func())                  { r.cleanups = append(r.cleanups, f) }
func (r *recorder) Failed() bool                      { return r.failed }
func (r *recorder) Logf(format string, args ...any)   { fmt.Fprintf(&r.output, format+"\n", args...) }
func (r *recorder) Errorf(format string, args ...any) { r.failed = true; r.Logf(format, args...) }
func (r *recorder) Fatalf(format string, args ...any) { r.Errorf(format, args...); runtime.Goexit() }
func (r *recorder) Fatal(args ...any)                 { r.Fatalf("%s", fmt.Sprint(args...)) }

func record(t *testing.T, test func(testing.TB)) (output string) {
	synctest.Test(t, func(t *testing.T) {
		r, done := &recorder{TB: t}, make(chan struct{})
		go func() {
			defer close(done)
			test(r)
		}()
		<-done
		for _, f := range slices.Backward(r.cleanups) {
			f()
		}
		output = r.output.String()
	})
	return output
}

type bomb struct{ counter }

func (*bomb) Apply(uint64, []byte) []byte { panic("boom") }

func exploded(t testing.TB) *rsmtest.Cluster[*rsm.Node, *bomb] {
	c := rsmtest.New(t, 1, func() *bomb { return &bomb{} })
	_, _ = c.Node("a").Propose(t.Context(), nil)
	<-c.Node("a").Done()
	return c
}

func TestMisuseNamesItsCause(t *testing.T) {
	two := func(t testing.TB, adjust ...func(*rsm.Config)) *counters {
		return rsmtest.New(t, 2, newCounter, adjust...)
	}
	opened := func(t testing.TB, open func(rsm.Config) (*rsm.Node, error)) {
		rsmtest.Open(t, 2, func(cfg rsm.Config) (*rsm.Node, int, error) { node, err := open(cfg); return node, 0, err })
	}
	for want, test := range map[string]func(testing.TB){
		"the size is 0":                    func(t testing.TB) { rsmtest.New(t, 0, newCounter) },
		"the size is 1000":                 func(t testing.TB) { rsmtest.New(t, 1000, newCounter) },
		"makes an FSM is nil":              func(t testing.TB) { rsmtest.New[*counter](t, 1, nil) },
		"opens a node is nil":              func(t testing.TB) { rsmtest.Open[*rsm.Node, int](t, 1, nil) },
		"needs a new one":                  func(t testing.TB) { fsm := newCounter(); rsmtest.New(t, 2, func() *counter { return fsm }) },
		`no node "x", only ["a" "b"]`:      func(t testing.TB) { two(t).Node("x") },
		"Partition needs the ID":           func(t testing.TB) { two(t).Partition() },
		`Restart was given "a" twice`:      func(t testing.TB) { two(t).Restart("a", "a") },
		`a node "b" already`:               func(t testing.TB) { two(t).Add("b") },
		"an ID is empty":                   func(t testing.TB) { two(t).Add("") },
		"no node runs that it could join":  func(t testing.TB) { c := two(t); c.Stop("a", "b"); c.Add("c") },
		`start "a": open node "a": MaxWai`: func(t testing.TB) { two(t, func(cfg *rsm.Config) { cfg.MaxWaiting = -1 }) },
		`was changed to "x"`:               func(t testing.TB) { two(t, func(cfg *rsm.Config) { cfg.ID = "x" }) },
		"lost its Listener or Dial":        func(t testing.TB) { two(t, func(cfg *rsm.Config) { cfg.Dial = nil }) },
		`between "a" and "b"; call Heal`:   func(t testing.TB) { c := two(t); c.Partition("a"); c.Settle() },
		`"a" reaches no quorum`:            func(t testing.TB) { c := two(t); c.Stop("b"); c.Settle() },
		`settle: "b" has stopped`:          func(t testing.TB) { c := two(t); c.Stop("b"); c.Settle("b") },
		"settle: no node runs":             func(t testing.TB) { c := two(t); c.Stop("a", "b"); c.Settle() },
		`read at "b"`:                      func(t testing.TB) { c := two(t); c.Stop("b"); c.Read("b", func(*counter) {}) },
		`"a" has stopped by itself`:        func(t testing.TB) { exploded(t) },
		"the members are known":            func(t testing.TB) { two(t); t.Errorf("a failed test gets the logs") },
		"neither a node nor an error": func(t testing.TB) {
			opened(t, func(rsm.Config) (*rsm.Node, error) { return nil, nil })
		},
		"the Listener and Dial of its Config": func(t testing.TB) {
			opened(t, func(cfg rsm.Config) (*rsm.Node, error) {
				cfg.Dial = func(context.Context, string) (net.Conn, error) { return nil, errors.New("no route") }
				return rsm.Open(cfg, newCounter())
			})
		},
	} {
		if got := record(t, test); !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	}
}

func TestAnExpectedEndFailsNothing(t *testing.T) {
	for _, test := range []func(testing.TB){
		func(t testing.TB) { exploded(t).Stop("a") },
		func(t testing.TB) { _ = rsmtest.New(t, 1, newCounter).Node("a").Close() },
	} {
		if got := record(t, test); got != "" {
			t.Error(got)
		}
	}
}

// Cleanups run on top of the frames that t.Fatal or t.Skip is leaving, where a node takes Close for a call from the read function.
func TestATestMayEndInsideARead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, done := &recorder{TB: t}, make(chan struct{})
		go func() {
			defer close(done)
			defer func() { r.cleanups[0]() }()
			rsmtest.New(r, 1, newCounter).Read("a", func(*counter) { runtime.Goexit() })
		}()
		if <-done; r.failed {
			t.Error(r.output.String())
		}
	})
}
