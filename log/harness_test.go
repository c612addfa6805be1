package log_test

import (
	"cmp"
	"slices"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// cluster runs replicas by hand, for tests that read like scripts. Messages
// arrive in order and writes complete at once, unless a test says otherwise.
type cluster struct {
	t     testing.TB
	nodes []*node
	// drop, if set, says which messages are lost.
	drop         func(from, to string, m *log.Message) bool
	sent         []packet // since the test last emptied it
	inFlight     []packet
	incarnations log.Incarnation
	clock        uint64
	snapshots    log.SnapshotConfig
	watched      bool
}

type packet struct {
	from   log.Member
	sender string
	log.Envelope
}

type node struct {
	*log.Replica // nil while down
	id           string
	as           string // the ID that it runs under, if that is not id
	algorithm    string
	resolve      func(string) (rounds.Algorithm, error) // if it lacks some algorithms
	founders     []string
	mode         log.Mode
	nonVoter     bool
	home         string
	meta         string
	pin          log.ClusterID
	version      uint64
	tolerant     bool
	outcomes     []log.Outcome
	err          error // why it stopped by itself
	store        *storage.Memory
	unsynced     *log.Write
	diskStalled  bool
	fsmStalled   bool
	asleep       bool
	ticks        int
	writes       int
	applied      []string
	reads        []uint64
	term         uint64
	incoming     execute.Receiver
	restores     int
	unstorable   int // so many transfers find the disk full
}

func (n *node) member() string { return cmp.Or(n.as, n.id) }

// newCluster makes nodes a, b, c… without starting them.
func newCluster(t testing.TB, algorithm string, size int) *cluster {
	c := &cluster{t: t}
	var ids []string
	for i := range size {
		ids = append(ids, string(rune('a'+i)))
	}
	for _, id := range ids {
		c.nodes = append(c.nodes, &node{id: id, algorithm: algorithm, founders: ids, store: &storage.Memory{}})
	}
	return c
}

// running returns a formed cluster that a coordinates.
func running(t testing.TB, algorithm string, size int) *cluster {
	t.Helper()
	c := newCluster(t, algorithm, size)
	c.start(c.nodes[0].founders...)
	c.hint(c.nodes[0].founders...)
	c.tick(3)
	if size == 1 {
		c.tick(log.SuspectTicks)
	}
	c.wantCoordinator("a", c.nodes[0].founders...)
	return c
}

func (c *cluster) node(id string) *node {
	return c.nodes[slices.IndexFunc(c.nodes, func(n *node) bool { return n.id == id })]
}

func (c *cluster) start(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		c.must(c.open(c.node(id)))
	}
	c.settle()
}

func (c *cluster) open(n *node) error {
	a, err := algorithms.Parse(n.algorithm)
	c.must(err)
	stored, err := n.store.Load()
	c.must(err)
	c.incarnations++
	n.applied, n.unsynced = nil, nil
	cfg := log.Config{
		ID: n.member(), Founders: n.founders, Algorithm: a.Name(), Mode: n.mode, NonVoter: n.nonVoter, Cluster: n.pin, Home: n.home, Resolve: algorithms.Parse,
		Incarnation: c.incarnations, Clock: c.clock, Snapshots: c.snapshots, FSMVersion: n.version, TolerateDivergence: n.tolerant,
		Watched: c.watched, Meta: n.meta,
	}
	if n.resolve != nil {
		cfg.Resolve = n.resolve
	}
	n.incoming = execute.Receiver{Store: n.store}
	n.Replica, err = log.New(cfg, stored, n.store.Decisions, func(commit log.Commit) error { c.apply(n, commit); return nil })
	return err
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// crash stops nodes and closes their connections.
func (c *cluster) crash(ids ...string) {
	for _, id := range ids {
		c.node(id).Replica = nil
		c.each(func(n *node) {
			if c.node(id).as == "" || c.drop == nil || !c.drop(id, n.id, &log.Message{}) {
				n.Disconnected(c.node(id).member())
			}
		})
	}
	c.settle()
}

func (c *cluster) each(f func(*node)) {
	for _, n := range c.nodes {
		if n.Replica != nil {
			f(n)
		}
	}
}

func (c *cluster) hint(ranked ...string) {
	c.each(func(n *node) { n.Hint(ranked) })
	c.settle()
}

func (c *cluster) tick(count int) {
	for range count {
		c.each(func(n *node) {
			if !n.asleep {
				n.ticks++
				n.Tick()
			}
		})
		c.settle()
	}
}

func (c *cluster) propose(id string, commands ...string) {
	c.t.Helper()
	if !c.node(id).CanPropose() {
		c.t.Fatalf("%s cannot propose", id)
	}
	var raw []log.Command
	for _, cmd := range commands {
		raw = append(raw, log.Command{Data: []byte(cmd)})
	}
	c.node(id).Propose(raw)
	c.settle()
}

// isolate loses every message to or from the given nodes.
func (c *cluster) isolate(ids ...string) {
	c.drop = func(from, to string, _ *log.Message) bool {
		return slices.Contains(ids, from) != slices.Contains(ids, to)
	}
}

// settle runs until nothing is left to do. No time passes.
func (c *cluster) settle() {
	for busy := true; busy; {
		busy = false
		c.each(func(n *node) { busy = c.flush(n) || busy })
		packets := c.inFlight
		c.inFlight = nil
		for _, p := range packets {
			c.each(func(to *node) {
				if to.member() == p.To && (c.drop == nil || !c.drop(p.sender, to.id, &p.Message)) {
					to.Receive(p.from, &p.Message)
					busy = true
				}
			})
		}
	}
}

func (c *cluster) flush(n *node) (busy bool) {
	out := n.Flush()
	if out.Err != nil {
		// A replica that ends itself on purpose stores why. Any other error is a broken invariant.
		if stored, _ := n.store.Load(); stored.Identity.Fate == 0 && !stored.Identity.Removed && n.resolve == nil {
			c.t.Fatal(out.Err)
		}
		n.Replica, n.err = nil, out.Err
		return true
	}
	n.outcomes, n.term, n.asleep = append(n.outcomes, out.Outcomes...), out.Term, out.Asleep
	for _, e := range out.Messages {
		p := packet{n.Claim().Member, n.id, e}
		c.inFlight, c.sent = append(c.inFlight, p), append(c.sent, p)
	}
	for _, commit := range out.Commits {
		if c.apply(n, commit); !n.fsmStalled {
			n.Applied(commit.Slot)
		}
	}
	c.useFiles(n, out)
	if out.Write != nil {
		n.unsynced = out.Write
	}
	if n.unsynced != nil && !n.diskStalled {
		c.must(n.store.Write(n.unsynced))
		n.unsynced = nil
		n.writes++
		n.Written()
		return true
	}
	return len(out.Loads)+len(out.Commits)+len(out.Chunks) > 0
}

func (c *cluster) apply(n *node, commit log.Commit) {
	c.applySnapshots(n, commit)
	for _, b := range commit.Bundles {
		for _, cmd := range b.Commands() {
			n.applied = append(n.applied, string(cmd.Data))
		}
	}
	if commit.Read != 0 {
		n.reads = append(n.reads, commit.Read)
	}
}

func (c *cluster) count(kind log.Kind) (n int) {
	for _, p := range c.sent {
		if p.Message.Kind == kind {
			n++
		}
	}
	return n
}

func (c *cluster) wantCoordinator(want string, at ...string) {
	c.t.Helper()
	for _, id := range at {
		if got := c.node(id).Status().Coordinator; got != want {
			c.t.Fatalf("%s follows %q, want %q", id, got, want)
		}
	}
}

func (c *cluster) wantApplied(id string, want ...string) {
	c.t.Helper()
	if got := c.node(id).applied; !slices.Equal(got, want) {
		c.t.Fatalf("%s applied %.20q, want %.20q", id, got, want)
	}
}

func (c *cluster) wantAllApplied(want ...string) {
	c.t.Helper()
	c.each(func(n *node) { c.t.Helper(); c.wantApplied(n.id, want...) })
}

// request makes a request, and returns its outcome.
func (c *cluster) request(id string, kind log.RequestKind, name string) error {
	c.t.Helper()
	n := c.node(id)
	n.outcomes = nil
	n.Request(log.Request{Kind: kind, Name: name})
	c.settle()
	c.tickUntil("the request has ended", 50, func() bool { return len(n.outcomes) > 0 })
	return n.outcomes[0].Err
}

func (c *cluster) tickUntil(what string, limit int, holds func() bool) {
	c.t.Helper()
	for ; !holds(); limit-- {
		if limit == 0 {
			c.t.Fatalf("too many ticks passed before %s", what)
		}
		c.tick(1)
	}
}

// add makes a node that is to join through a.
func (c *cluster) add(id string) {
	c.nodes = append(c.nodes, &node{id: id, algorithm: "lastvoting", founders: []string{"a"}, mode: log.Join, store: &storage.Memory{}})
}

// life returns what a node's latest message said of it, for forging others.
func (c *cluster) life(id string) log.Life {
	for _, p := range slices.Backward(c.sent) {
		if p.from.ID == id {
			return p.Message.Life
		}
	}
	c.t.Fatalf("%s has sent nothing", id)
	return log.Life{}
}
