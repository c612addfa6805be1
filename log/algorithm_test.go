package log_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// That is what a member of an earlier release would meet.
func TestAReplicaThatLacksTheNextAlgorithmStopsAndNamesIt(t *testing.T) {
	c := newCluster(t, "lastvoting", 3)
	c.node("c").resolve = func(name string) (rounds.Algorithm, error) {
		if name != "lastvoting" {
			return nil, errors.New("unknown here")
		}
		return algorithms.Parse(name)
	}
	c.start("a", "b", "c")
	c.hint("a", "b", "c")
	c.tick(3)
	c.drop = func(_, _ string, m *log.Message) bool { return m.Kind == log.KindRoster } // so that it learns of it from its log
	c.must(c.request("a", log.Switch, "chandratoueg"))
	if err := c.node("c").err; err == nil || !strings.Contains(err.Error(), "the cluster runs chandratoueg: unknown here") {
		t.Errorf("c has stopped with %v", err)
	}
}
