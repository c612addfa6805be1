package log_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func TestAnEmptiedNodeEntersOnlyTheClusterThatItsPeersDescribe(t *testing.T) {
	for peers, enters := range map[string]bool{"a b c": true, "a b c d": true, "c d": true, "c x y": false, "a c x": false, "c": false} {
		t.Run(peers, func(t *testing.T) {
			c := running(t, "lastvoting", 3)
			c.add("d")
			c.start("d")
			c.awaitReady("d")
			c.node("c").founders = strings.Fields(peers)
			c.swap("c", &storage.Memory{})
			c.tick(50)
			if st := c.node("c").Status(); (st.Cluster == c.node("a").Status().Cluster) != enters {
				t.Errorf("it is in cluster %s, and says: %v", st.Cluster, st.Problem)
			}
		})
	}
}

func TestANewClusterFormsAtAnAddressThatAnOldOneStillDials(t *testing.T) {
	c := running(t, "lastvoting", 3)
	founders := []string{"c", "x", "y"}
	for _, id := range founders[1:] {
		c.nodes = append(c.nodes, &node{id: id, algorithm: "lastvoting", founders: founders, store: &storage.Memory{}})
	}
	c.node("c").founders = founders
	c.swap("c", &storage.Memory{})
	c.tick(5)
	c.start("x", "y")
	c.tickUntil("it has formed", 30, func() bool { return !c.node("c").Status().Cluster.IsZero() })
	if c.node("c").Status().Cluster == c.node("a").Status().Cluster {
		t.Error("c is in the old cluster")
	}
}

func TestAPinnedNodeFoundsNothingAndEntersNoOtherCluster(t *testing.T) {
	c := running(t, "lastvoting", 3)
	own := c.node("a").Status().Cluster
	n := c.node("c")
	n.founders, n.pin = []string{"c"}, log.ClusterID{1}
	c.swap("c", &storage.Memory{})
	c.tick(50)
	if st := n.Status(); !st.Cluster.IsZero() || !strings.Contains(fmt.Sprint(st.Obstacle), "pinned") {
		t.Fatalf("it is in cluster %s, and says: %v", st.Cluster, st.Obstacle)
	}
	n.pin = own
	c.start("c")
	c.awaitReady("c")
}

func TestASoleFounderGivesWayToTheClusterThatItFoundedBefore(t *testing.T) {
	for _, written := range []bool{false, true} {
		c := running(t, "lastvoting", 1)
		a := c.node("a")
		old := log.Claim{Member: log.Member{ID: "b", Incarnation: 9}, Cluster: log.ClusterID{1}, Founders: a.Claim().Founders}
		stray := old
		stray.Founders++
		a.Foreign(stray)
		if c.tick(20); written {
			c.propose("a", "x")
		}
		own := a.Status().Cluster
		a.Foreign(old)
		if !written {
			c.wantStop("a", log.ErrRolledBack)
			continue
		}
		if c.wantStop("a"); !strings.Contains(a.err.Error(), "up to index 1") || c.open(a) == nil {
			t.Fatalf("it stopped with %q, or opens again", a.err)
		}
		a.pin = own
		c.start("a")
		a.Foreign(old)
		c.wantServed("a")
	}
}
