package log_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// These tests run several nodes under one ID. A copy of b is named B.

// housed returns a running cluster whose nodes have stored where they live.
func housed(t *testing.T, size int) *cluster {
	c := newCluster(t, "lastvoting", size)
	for _, n := range c.nodes {
		n.home = n.id
	}
	c.start(c.nodes[0].founders...)
	c.tick(20)
	c.write("a", 3)
	c.tick(3)
	return c
}

func (c *cluster) clone(of, name string) {
	c.nodes = append(c.nodes, &node{id: name, as: of, home: name, algorithm: "lastvoting", founders: c.node(of).founders, store: c.copyOf(of)})
}

// tickAndRenew ticks, and starts anew each replica that asks for it.
func (c *cluster) tickAndRenew(ticks int) {
	for range ticks {
		c.tick(1)
		for _, n := range c.nodes {
			if errors.Is(n.err, log.ErrRestart) {
				c.swap(n.id, n.store)
			}
		}
	}
}

// wantUnharmed requires that nodes serve, and have never given up their votes.
func (c *cluster) wantUnharmed(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		if stored, _ := c.node(id).store.Load(); c.node(id).err != nil || stored.Identity.Renewed {
			c.t.Fatalf("%s has given up its votes, or stopped with %v", id, c.node(id).err)
		}
		c.awaitReady(id)
	}
	c.wantServed(ids...)
}

func TestCopiesThatARestartingPeerTookForTheOriginalsCostThemNothing(t *testing.T) {
	c := housed(t, 4)
	c.clone("b", "B")
	c.clone("c", "C")
	c.crash("d")
	c.link("ab ac bc dB dC")
	c.start("d")
	for _, name := range []string{"B", "C"} { // one after the other, or the three would be a quorum
		c.start(name)
		c.tick(40)
		c.crash(name)
	}
	c.drop = nil
	c.tick(100)
	c.wantUnharmed("a", "b", "c", "d")
}

func TestAPeerThatRejectedTheOriginalTakesItBackOnceTheCopyIsGone(t *testing.T) {
	c := housed(t, 5)
	c.clone("b", "B")
	c.crash("c")
	c.link("ab ad ae bd be de cB")
	c.start("c", "B")
	c.tick(30)
	c.link("ab ad ae bd be de cB cb")
	c.tick(10)
	c.crash("B")
	c.drop = nil
	c.tick(40)
	c.crash("a", "e")
	c.wantUnharmed("b", "c", "d")
}

func TestCopiesThatAreOpenedBrieflyWhileTheirOriginalsAreDownAreNotHeard(t *testing.T) {
	c := housed(t, 3)
	c.crash("b", "c")
	c.clone("b", "B")
	c.clone("c", "C")
	c.start("B", "C")
	c.tick(15)
	c.crash("B", "C")
	c.start("b", "c")
	c.wantUnharmed("a", "b", "c")
}

func TestAnOldCopyIsNotTrustedByAPeerThatSawOnlyLaterStarts(t *testing.T) {
	c := housed(t, 3)
	c.crash("b")
	old := c.copyOf("b")
	c.start("b")
	c.tick(5)
	c.crash("c")
	c.propose("a", "only on a and b")
	c.crash("a")
	c.swap("b", old)
	c.start("c")
	c.tickAndRenew(100)
	if c.wantCoordinator("", "b", "c"); c.node("b").Status().Obstacle == nil || c.node("c").Status().Obstacle == nil {
		t.Error("one of the two does not say why")
	}
	c.start("a")
	c.tickAndRenew(100)
	if c.wantAllApplied(c.node("a").applied...); !slices.Contains(c.node("b").applied, "only on a and b") {
		t.Errorf("b holds %q", c.node("b").applied)
	}
}

func TestCopiesThatRanTogetherBringNeitherCommandsNorVotesIntoTheCluster(t *testing.T) {
	for _, commands := range []int{0, 9} {
		c := housed(t, 3)
		c.clone("b", "B")
		c.clone("c", "C")
		c.propose("a", "real")
		c.link("ab ac bc BC")
		c.start("B", "C")
		c.tick(50)
		c.write("B", commands)
		c.crash("B", "C", "b")
		c.drop = nil
		c.start("B")
		c.tickAndRenew(100)
		if forked := errors.Is(c.node("B").err, log.ErrRolledBack); forked != (commands > 0) {
			t.Errorf("after %d commands of their own, the copy of b has stopped with %v", commands, c.node("B").err)
		}
		c.wantAllApplied("00000000", "00000001", "00000002", "real")
		c.wantUnharmed("a", "c")
	}
}

func TestOnlyWhatMayBeTheOriginalOpensAgainAfterItWasRejected(t *testing.T) {
	for name, opens := range map[string]bool{"empty": false, "copy": false, "copy at home": true, "displaced, elsewhere": true} {
		c := housed(t, 3)
		c.crash("b")
		c.clone("b", "B")
		switch n := c.node("B"); name {
		case "empty":
			n.store = &storage.Memory{}
		case "copy at home":
			n.home = "b"
		case "displaced, elsewhere":
			c.node("b").store = &storage.Memory{}
		}
		c.start("b")
		c.awaitReady("b")
		c.tick(20)
		c.start("B")
		c.wantStop("B", log.ErrDuplicate)
		if err := c.open(c.node("B")); (err == nil) != opens {
			t.Errorf("%s opens with %v", name, err)
		}
	}
}

func TestACopyOfAReadReplicaThatFollowedOtherCopiesHarmsNoVoter(t *testing.T) {
	c := housed(t, 3)
	c.add("r")
	c.node("r").nonVoter = true
	c.start("r")
	c.awaitReady("r")
	c.tick(3)
	for _, id := range []string{"b", "c", "r"} {
		c.clone(id, strings.ToUpper(id))
	}
	c.propose("a", "real")
	c.link("ab ac bc ar br cr BC BR CR")
	c.start("B", "C", "R")
	c.tick(50)
	c.write("B", 9)
	c.crash("B", "C", "r")
	c.drop = nil
	c.wantStop("R", log.ErrRolledBack)
	c.wantAllApplied("00000000", "00000001", "00000002", "real")
	c.wantUnharmed("a", "b", "c")
}

func TestACopyOfASoleVoterThatIsOpenedBrieflyIsNotHeard(t *testing.T) {
	c := housed(t, 1)
	c.add("r")
	c.node("r").nonVoter = true
	c.start("r")
	c.awaitReady("r")
	c.crash("a")
	c.clone("a", "A")
	c.start("A")
	c.tick(15)
	c.crash("A")
	c.start("a")
	c.tick(20)
	c.wantUnharmed("a", "r")
}

func TestAVoterThatListensToTheOriginalDoesNotVouchForItsCopy(t *testing.T) {
	c := housed(t, 3)
	c.crash("b")
	c.clone("b", "B")
	c.node("B").home = "b"
	c.start("b")
	c.tick(5)
	c.crash("c")
	c.drop = func(from, to string, m *log.Message) bool {
		return m.Kind == log.KindFarBeat || !slices.Contains(strings.Fields("ab ba ac ca cB Bc"), from+to)
	}
	c.start("c", "B")
	for range 8 {
		if c.tick(1); slices.ContainsFunc(c.node("c").Status().Peers, func(p log.PeerStatus) bool { return p.Member.ID == "b" && p.Heard }) {
			t.Fatal("c listens to the copy")
		}
	}
}
