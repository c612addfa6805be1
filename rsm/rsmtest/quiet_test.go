package rsmtest_test

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

// errorLog keeps what nodes log as errors.
type errorLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *errorLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *errorLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *errorLog) attach(cfg *rsm.Config) {
	cfg.Logger = slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelError}))
}

func TestAJoinerLogsNoErrorWhileItsSoleFounderForms(t *testing.T) {
	for _, timeout := range []time.Duration{100 * time.Millisecond, 500 * time.Millisecond} {
		// The joiner may start a little before the founder.
		for _, lead := range []time.Duration{0, 3 * timeout} {
			synctest.Test(t, func(t *testing.T) {
				var logged errorLog
				c := rsmtest.New(t, 1, newCounter, logged.attach, func(cfg *rsm.Config) { cfg.FailureTimeout = timeout })
				c.Wipe("a")
				c.Add("b", func(cfg *rsm.Config) { cfg.Join = []string{c.Addr("a")} })
				time.Sleep(lead)
				c.Restart("a")
				if c.Settle(); logged.String() != "" {
					t.Errorf("with a timeout of %v and a lead of %v:\n%s", timeout, lead, &logged)
				}
			})
		}
	}
}

func TestARefusalBySeveralMembersIsNotLoggedAgainAndAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logged errorLog
		c := rsmtest.New(t, 3, newCounter, logged.attach)
		testkit.Must(t, c.Node("a").RemoveMember(t.Context(), "c"))
		c.Settle()
		c.Wipe("c")
		c.Restart("c")
		time.Sleep(10 * time.Second)
		if n := strings.Count(logged.String(), `the cluster has no member`); n < 1 || n > 2 {
			t.Errorf("two members' refusals were logged %d times", n)
		}
	})
}
