package log_test

import (
	"runtime"
	"slices"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// watched returns a cluster whose replicas may sleep.
func watched(t testing.TB, algorithm string, size int) *cluster {
	c := newCluster(t, algorithm, size)
	c.watched = true
	return c
}

// startWatched starts nodes with a hint that puts b first, and tells each of those that are down.
func (c *cluster) startWatched(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		n := c.node(id)
		c.must(c.open(n))
		n.Hint(append([]string{"b", "a"}, c.nodes[0].founders[2:]...))
	}
	for _, id := range ids {
		for _, other := range c.nodes {
			if other.Replica == nil {
				c.node(id).Disconnected(other.id)
			}
		}
	}
	c.settle()
}

// sleeping returns a formed cluster that b coordinates, asleep.
func sleeping(t testing.TB, algorithm string, size int) *cluster {
	t.Helper()
	c := watched(t, algorithm, size)
	c.startWatched(c.nodes[0].founders...)
	c.fallAsleep(8)
	c.wantCoordinator("b", c.nodes[0].founders...)
	return c
}

func (c *cluster) asleep() bool {
	return !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.Replica != nil && !n.asleep })
}

func (c *cluster) fallAsleep(limit int) {
	c.t.Helper()
	c.tickUntil("all slept", limit, c.asleep)
}

// spent returns the messages, and the ticks and writes of all nodes, since the last call.
func (c *cluster) spent() (messages, ticks, writes int) {
	for _, n := range c.nodes {
		ticks, writes, n.ticks, n.writes = ticks+n.ticks, writes+n.writes, 0, 0
	}
	messages, c.sent = len(c.sent), nil
	return messages, ticks, writes
}

func (c *cluster) wantSpent(what string, messages, ticks, writes int) {
	c.t.Helper()
	beats, rosters := c.count(log.KindBeat), c.count(log.KindRoster)
	m, n, w := c.spent()
	c.t.Logf("%s: %d messages (%d heartbeats, %d rosters), %d ticks, %d writes", what, m, beats, rosters, n, w)
	if m > messages || n > ticks || w > writes {
		c.t.Errorf("%s took %d messages, %d ticks and %d writes, want at most %d, %d and %d", what, m, n, w, messages, ticks, writes)
	}
}

func TestAGroupGetsToSleepCheaply(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	c.wantSpent("founding", 70, 18, 15)
	c.propose("a", "x")
	c.fallAsleep(5)
	c.wantSpent("a command", 20, 15, 8)
	c.crash("c")
	c.fallAsleep(7)
	c.wantSpent("a crash", 20, 14, 0)
	c.startWatched("c")
	c.fallAsleep(7)
	c.wantSpent("a restart", 40, 21, 6)
	c.crash("a", "b", "c")
	c.spent()
	c.startWatched("a", "b", "c")
	c.fallAsleep(7)
	c.wantSpent("a restart of all", 50, 21, 9)
}

func TestASleepingGroupIsReadyAndServesWithoutATick(t *testing.T) {
	for algorithm, size := range map[string]int{"lastvoting": 3, "twothirds": 4, "ute:alpha=1": 7} {
		c := sleeping(t, algorithm, size)
		c.propose("a", "x")
		c.wantAllApplied("x")
		c.fallAsleep(12)
		c.each(func(n *node) {
			st := n.Status()
			stored, err := n.store.Load()
			if c.must(err); !st.Ready || st.Phase != 1 || stored.Decided != 1 || slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return !p.Linked }) {
				t.Errorf("%s: %s has stored %d decisions, and sleeps with %+v", algorithm, n.id, stored.Decided, st)
			}
			n.Hint([]string{"c"})
		})
		if c.settle(); !c.asleep() {
			t.Errorf("%s: a hint has woken the group", algorithm)
		}
		c.node("c").Read()
		if c.settle(); len(c.node("c").reads) != 1 || !c.node("a").asleep {
			t.Errorf("%s: a read was not served, or has woken a voter", algorithm)
		}
	}
}

// A reader's clock runs while its peers' stand still. It must not come to suspect them.
func TestRareReadsCauseNoElection(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	for range 100 {
		c.node("a").Read()
		c.node("a").Flush() // the questions are lost, and repeated
		c.fallAsleep(40)
		c.wantCoordinator("b", "a", "b", "c")
	}
}

func TestABusyGroupSendsFewHeartbeatsAndRests(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	c.spent()
	for range 100 {
		c.propose("a", "x")
		c.tick(1)
		c.each(func(n *node) {
			if n.asleep || n.Rest() < 4 {
				t.Fatalf("%s rests for %d ticks, asleep: %t", n.id, n.Rest(), n.asleep)
			}
		})
	}
	if beats := c.count(log.KindBeat); beats > 6*10 {
		t.Errorf("%d heartbeats in 100 ticks", beats)
	}
}

func TestALostCoordinatorIsReplacedWithoutATick(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	last := slices.Clone(c.sent)
	c.crash("b")
	c.wantCoordinator("a", "a", "c")
	// Its last heartbeats come once more, after the report.
	c.inFlight = slices.DeleteFunc(last, func(p packet) bool { return p.sender != "b" || p.Message.Kind != log.KindBeat })
	c.propose("c", "x")
	c.wantAllApplied("x")
	c.fallAsleep(7)
	if st := c.node("a").Status(); st.Spare != 0 {
		t.Errorf("a sleeps with %d voters to spare", st.Spare)
	}
}

func TestAGroupWithoutAQuorumSleepsUntilAHostIsBack(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	c.isolate("a")
	c.propose("a", "x")
	tell := func(report func(*log.Replica, string)) {
		for _, id := range []string{"b", "c"} {
			report(c.node("a").Replica, id)
			report(c.node(id).Replica, "a")
		}
		c.settle()
	}
	tell((*log.Replica).Disconnected)
	c.fallAsleep(7)
	if tell((*log.Replica).Disconnected); !c.asleep() || c.node("a").Status().Ready {
		t.Fatal("a repeated report has woken the group, or a is ready")
	}
	c.drop = nil
	tell((*log.Replica).Connected)
	c.wantAllApplied("x")
	c.fallAsleep(7)
}

func TestLostHeartbeatsOnlyDelaySleep(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	c.propose("b", "x")
	c.drop = func(from, to string, _ *log.Message) bool { return from == "a" && to == "c" }
	if c.tick(8); !c.node("a").asleep || c.node("c").asleep {
		t.Fatal("a should sleep, and c wait for it")
	}
	c.drop = nil
	c.fallAsleep(10)
}

func TestNoReplicaSleepsWithTheMetadataOfAPeersEarlierStart(t *testing.T) {
	c := sleeping(t, "lastvoting", 3)
	c.crash("c")
	c.node("c").meta = "new"
	c.drop = func(from, to string, m *log.Message) bool {
		return from == "c" && to == "b" && m.Kind == log.KindRoster
	}
	c.startWatched("c")
	c.tick(8)
	c.drop = nil
	c.fallAsleep(20)
	if peers := c.node("b").Status().Peers; !slices.ContainsFunc(peers, func(p log.PeerStatus) bool { return p.Meta == "new" }) {
		t.Errorf("b sleeps, and knows its peers as %+v", peers)
	}
}

func TestFoundersSleepWhileOneIsMissing(t *testing.T) {
	c := watched(t, "lastvoting", 3)
	c.startWatched("a")
	c.fallAsleep(6)
	c.drop = func(from, _ string, _ *log.Message) bool { return from == "a" }
	c.startWatched("b")
	c.drop = nil
	c.fallAsleep(16)
	c.startWatched("c")
	c.wantCoordinator("b", "a", "b", "c")
	c.fallAsleep(7)
}

func TestAStandbyAndAJoinerSleepUntilTheyAreNeeded(t *testing.T) {
	c := watched(t, "lastvoting", 3)
	c.add("d")
	c.add("e")
	c.node("e").mode = log.Standby
	c.startWatched("d", "e")
	c.fallAsleep(6)
	c.startWatched("a", "b", "c")
	c.node("d").Connected("a")
	c.node("e").Connected("a")
	c.settle()
	c.fallAsleep(80)
	if st := c.node("d").Status(); !st.Ready || len(st.Configuration.Places) != 4 {
		t.Errorf("the joiner sleeps with %+v", st)
	}
}

// built is an algorithm whose one machine all replicas share, as a host's groups do.
type built struct{ *rounds.Machine }

func (b built) For(int) (*rounds.Machine, error) { return b.Machine, nil }

func TestASleepingReplicaIsSmall(t *testing.T) {
	const groups, limit = 50, 10 << 10
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	var replicas []*log.Replica
	machine, err := algorithms.LastVoting().For(3)
	for range groups {
		c := watched(t, "lastvoting", 3)
		c.must(err)
		for _, n := range c.nodes {
			n.resolve = func(string) (rounds.Algorithm, error) { return built{machine}, nil }
		}
		c.startWatched("a", "b", "c")
		for i := range uint64(40) {
			c.propose(c.nodes[i%3].id, "x")
			c.each(func(n *node) { n.Audited(log.Audit{Index: i + 1}, false) })
		}
		c.fallAsleep(7)
		c.each(func(n *node) { replicas = append(replicas, n.Replica) })
	}
	with := heap()
	clear(replicas)
	size := (with - heap()) / len(replicas)
	if t.Logf("%d bytes", size); size > limit {
		t.Errorf("a sleeping replica takes %d bytes, want at most %d", size, limit)
	}
}

// BenchmarkFoundingToSleep takes three replicas from empty stores in memory to their first sleep.
func BenchmarkFoundingToSleep(b *testing.B) {
	for b.Loop() {
		sleeping(b, "lastvoting", 3)
	}
}
