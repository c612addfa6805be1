package log_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func (c *cluster) wantProblem(id, want string) {
	c.t.Helper()
	if st := c.node(id).Status(); !strings.Contains(fmt.Sprint(st.Problem), want) || !st.Cluster.IsZero() {
		c.t.Fatalf("%s is in cluster %s with the problem %v, want none and %q", id, st.Cluster, st.Problem, want)
	}
}

func TestAClusterFormsOnlyWithAllItsFounders(t *testing.T) {
	c := newCluster(t, "lastvoting", 3)
	c.start("a", "b")
	c.tick(50)
	if st := c.node("a").Status(); !st.Cluster.IsZero() || !slices.Equal(st.Awaited, []string{"c"}) {
		t.Fatalf("with c absent, a has %+v", st)
	}
	c.start("c")
	if a, other := c.node("a").Status(), c.node("c").Status(); a.Cluster.IsZero() || a.Cluster != other.Cluster {
		t.Fatalf("a is in cluster %s and c in %s", a.Cluster, other.Cluster)
	}
}

func TestFoundersThatDisagreeSayHowAndFormOnceMended(t *testing.T) {
	for want, spoil := range map[string]func(*node){
		"disagree on the algorithm": func(n *node) { n.algorithm = "ute" },
		"disagree on the members":   func(n *node) { n.founders = []string{"a", "c"} },
	} {
		t.Run(want, func(t *testing.T) {
			c := newCluster(t, "lastvoting", 3)
			good := *c.node("c")
			spoil(c.node("c"))
			c.start("a", "b", "c")
			c.tick(2)
			c.wantProblem("a", want)
			c.wantProblem("c", want)
			*c.node("c") = good
			c.start("c")
			c.tick(20)
			c.propose("c", "x")
			c.wantAllApplied("x")
		})
	}
}

func TestAnEmptyDirectoryDoesNotVoteUnderAKnownID(t *testing.T) {
	c := running(t, "lastvoting", 3)
	c.crash("c")
	c.propose("a", "x")
	c.crash("a", "b")
	c.node("b").store = &storage.Memory{}
	c.start("b", "c")
	c.tick(50)
	c.wantCoordinator("", "b", "c")
	c.wantAllApplied()
	c.start("a")
	c.tick(30)
	c.wantAllApplied("x")
	c.crash("a")
	c.tick(20)
	c.propose("b", "y") // which takes its vote
	c.wantAllApplied("x", "y")
}

func TestADirectoryEmptiedDuringFormingIsReported(t *testing.T) {
	c := newCluster(t, "lastvoting", 2)
	c.drop = func(_, _ string, m *log.Message) bool { return !m.Hello.Pledge.IsZero() }
	c.start("a", "b")
	c.node("b").store, c.drop = &storage.Memory{}, nil
	c.start("b")
	c.tick(2)
	c.wantProblem("a", "changed its data directory")
	c.wantProblem("b", "another data directory")
}

func TestTheStoredAlgorithmOutlivesTheConfiguredOne(t *testing.T) {
	c := running(t, "twothirds", 4)
	c.propose("a", "x")
	c.node("b").algorithm = "lastvoting"
	c.start("b")
	c.tick(5)
	if got := c.node("b").Status().Configuration.Algorithm; got != "twothirds" {
		t.Errorf("b runs %s", got)
	}
	c.wantAllApplied("x")
}

func TestACommandThatIsProposedBeforeTheClusterHasFormedWaitsForIt(t *testing.T) {
	c := newCluster(t, "lastvoting", 3)
	c.start("a")
	c.node("a").Propose([]log.Command{{Data: []byte("early")}})
	c.start("b", "c")
	c.tick(20)
	c.wantAllApplied("early")
}

func TestAReplicaWithoutAClusterHasNothingToSalvage(t *testing.T) {
	c := newCluster(t, "lastvoting", 3)
	c.must(c.open(c.node("a")))
	if commits := c.node("a").Salvage(); commits != nil {
		t.Errorf("it has %v", commits)
	}
}
