package main

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

func TestMeterShowsProgressAtEachTick(t *testing.T) {
	for total, want := range map[int64]string{0: "copying: 1.5 KiB\n", 6 << 10: "copying: 1.5 KiB of 6.0 KiB (25%)\n"} {
		var out strings.Builder
		ticks := make(chan time.Time)
		m := startMeter(&out, ticks, "copying", total)
		_, err := m.Write(make([]byte, 1536))
		testkit.Must(t, err)
		ticks <- time.Time{}
		if m.stop(); out.String() != want {
			t.Errorf("it printed %q, want %q", out.String(), want)
		}
	}
}

func TestCatchingUpIsLoggedUntilReady(t *testing.T) {
	script := []rsm.Status{{}, {Fetching: &rsm.Progress{From: "a", Received: 1 << 29, Size: 1 << 30}}, {}, {Ready: true, Applied: 7}, {Ready: true}}
	ticks, done := make(chan time.Time, len(script)), make(chan struct{})
	for range script {
		ticks <- time.Time{}
	}
	var out strings.Builder
	reportCatchingUp(func() rsm.Status {
		st := script[0]
		if script = script[1:]; len(script) == 0 {
			close(done)
		}
		return st
	}, done, ticks, slog.New(slog.NewTextHandler(&out, nil)))
	contains(t, out.String(), `from=a snapshot="512.0 MiB of 1.0 GiB (50%)"`, "msg=ready applied=7")
	if strings.Count(out.String(), "\n") != 2 {
		t.Errorf("it logged:\n%s", out.String())
	}
}
