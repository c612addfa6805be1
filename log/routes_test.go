package log_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// link cuts all but the links that are named, such as "ab bc".
func (c *cluster) link(links string) {
	c.drop = func(from, to string, _ *log.Message) bool {
		return !strings.Contains(links, from+to) && !strings.Contains(links, to+from)
	}
}

func (c *cluster) wantServed(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		n := c.node(id)
		c.tickUntil(id+" can propose", 150, n.CanPropose)
		reads, cmd := len(n.reads), id+"'s"
		c.propose(id, cmd)
		n.Read()
		c.tickUntil(id+" is served", 150, func() bool { return len(n.reads) > reads && len(n.applied) > 0 && n.applied[len(n.applied)-1] == cmd })
	}
}

func TestEveryConnectedMemberIsServed(t *testing.T) {
	for links, size := range map[string]int{"ab bc cd de": 5, "ab bc cd de ef fa": 6, "ab bc cd de ef fg": 7} {
		for _, algorithm := range []string{"lastvoting", "twothirds", "ute"} {
			t.Run(algorithm+"/"+links, func(t *testing.T) {
				c := running(t, algorithm, size)
				c.link(links)
				c.wantServed(c.nodes[0].founders...)
				c.tick(40)
				before := c.campaigns()
				if c.tick(200); c.campaigns() != before {
					t.Errorf("there were %d more elections", c.campaigns()-before)
				}
			})
		}
	}
}

func TestAReadReplicaAJoinerAndAReplacementNeedOnlyOneLink(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.link("ab ac bc br bd")
	for _, id := range []string{"r", "d"} {
		c.add(id)
		c.node(id).founders, c.node(id).nonVoter = []string{"b"}, id == "r"
		c.start(id)
		c.awaitReady(id)
	}
	c.link("ab bc br bd")
	c.swap("c", &storage.Memory{})
	c.awaitReady("c")
	c.wantServed("r", "d", "c")
}

func TestACoordinatorThatCarriesOnlyHeartbeatsIsReplaced(t *testing.T) {
	for _, outward := range []bool{true, false} {
		forEachAlgorithm(t, func(t *testing.T, c *cluster) {
			c.drop = func(from, to string, m *log.Message) bool {
				return !m.Urgent() && ((outward && from == "a") || (!outward && to == "a"))
			}
			c.wantServed("b", "c")
			if err := c.request("b", log.Transfer, "a"); !errors.Is(err, log.ErrRefused) {
				t.Errorf("a transfer to it ended with %v", err)
			}
			c.drop = nil
			c.wantServed("a")
		})
	}
}
