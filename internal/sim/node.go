package sim

import (
	"errors"
	"time"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// node is one data directory, and plays the part of package rsm for its replica.
// A wiped member goes on as another node with the same ID.
type node struct {
	*world
	id        string
	number    int // its position in world.nodes
	mode      log.Mode
	nonVoter  bool
	addr      string
	member    log.Member
	store     *disk
	saved     *counter          // the state of an FSM that keeps its own, as of the last crash
	inherited *life             // whose FSM its first start goes on with, if any
	mistake   func(*log.Config) // the operator's, in its settings
	heard     *log.Invitation   // the summons that its next start heeds, if any
	closedAt  uint64            // the last slot that it had committed at its last clean stop
	setAside  bool              // it follows a store that could not be trusted
	twin      bool              // it was started beside another directory of its ID
	renewing  bool              // its store still names the incarnation that it has given up
	returning bool              // it has been removed, and is to stand by once it learns that
	allowed   bool              // the application has let it join
	reached   uint64            // the last slot that any of its starts has committed
	gone      bool              // wiped or removed
	witnessing
	everHeld    uint64 // the last slot that it has stored beside a state
	*life              // nil while the node is down
	lives       int
	lastInOrder int // the serial number of its latest submission that has committed
}

// life is all that a crash takes away.
type life struct {
	replica     *log.Replica
	status      log.Status // as of its last change
	fsm         *counter
	machine     *execute.Machine
	unsynced    *log.Write
	unapplied   []log.Commit
	incoming    execute.Receiver
	chunks      []log.Chunk
	files       map[[32]byte]bool // the snapshots that it has not discarded
	unread      [32]byte          // the recorded snapshot, while that is one that had rotted
	met         [maxNodes]*life   // by number: those whose address it has been told
	pausedUntil time.Duration
	ticksHeld   int
	owed        uint64 // the last index that had committed when it started
	wasReady    bool
	diskStuck   bool
	fsmStuck    bool
	backlog     backlog

	launch int // its place among the starts of all nodes
	watching
	dozing

	ordering
	waiting  []log.Command
	proposed map[uint64][]log.Command // by bundle
	wantRead bool
	reading  map[uint64]uint64 // ticket → the least index that it may see
	requests map[uint64]request
}

func (w *world) newNode(id string, mode log.Mode) *node {
	n := &node{world: w, id: id, number: len(w.nodes), mode: mode, addr: id, store: &disk{}}
	w.nodes = append(w.nodes, n)
	return n
}

func (n *node) up() bool { return n.life != nil }

func (n *node) start() {
	if n.up() || n.gone {
		return
	}
	if stored, err := n.store.Load(); err == nil && stored.Identity.Fate.Renews() && !n.renewing {
		n.renew().start()
		return
	}
	n.tracef("%s starts at %s", n.id, n.addr)
	n.lives++
	n.beginLife()
	stored := n.load()
	n.rewindUnstored(stored)
	cfg := log.Config{
		ID: n.id, Mode: n.mode, Founders: n.founders, Algorithm: n.Algorithm.Name(), NonVoter: n.nonVoter, Resolve: n.resolve,
		Incarnation: log.Incarnation(n.rng.Uint64() | 1), Clock: uint64(n.now), Snapshots: n.snapshots, Observe: n.observe,
		Witness: n.witness, NoFSM: n.noFSM, WitnessLogBytes: n.witnessBytes,
		Watched: n.watched, Home: n.addr, Rebuild: n.setAside && !stored.Identity.Admitted && n.machine.Ahead(),
	}
	if cfg.Vet = n.vets; n.mode == log.Standby {
		cfg.Founders = nil
	}
	if cfg.Rebuild {
		n.machine.Distrust()
	}
	if n.mistake != nil {
		n.mistake(&cfg)
	}
	n.summon(&cfg)
	var err error
	n.replica, err = log.New(cfg, stored, n.store.history, n.replayCommit)
	if err != nil {
		n.stop(err)
		return
	}
	if n.status.Stateless = n.replica.Status().Stateless; n.status.Stateless && n.machine.Ahead() {
		n.machine.Distrust()
	}
	n.checkReopened()
	n.starts[n.replica.Claim().Session], n.owed = n, uint64(len(n.history.commands))
	n.replica.Audited(n.machine.Audit(), true)
	if n.flush(); !n.watched {
		n.tickAfter(n.upTo(tick))
	} else if n.up() {
		n.tickWatched(n.upTo(tick))
		n.keepWatch()
	}
}

func (n *node) beginLife() {
	n.launches++
	n.life = &life{
		launch: n.launches, watching: watching{reported: map[string]int{}},
		proposed: map[uint64][]log.Command{}, reading: map[uint64]uint64{}, requests: map[uint64]request{},
		files: map[[32]byte]bool{}, incoming: execute.Receiver{Store: n.store},
	}
	n.machine = n.newMachine()
}

// replayCommit takes what a replica finds in its store.
func (n *node) replayCommit(c log.Commit) error {
	n.checkCommit(n, c)
	n.apply(c)
	return nil
}

func (w *world) resolve(name string) (rounds.Algorithm, error) {
	for _, a := range w.Switches {
		if a.Name() == name {
			return a, nil
		}
	}
	return w.Algorithm, nil
}

// stop is a replica's own end, which it must have a true reason for.
func (n *node) stop(err error) {
	n.tracef("%s stops: %v", n.id, err)
	switch {
	case n.giveWay(err):
		return
	case errors.Is(err, log.ErrRemoved) && !errors.Is(err, log.ErrRestart):
		if id := n.load().Identity; n.history.wasRemoved(id.Self) || n.history.lostID(id) {
			n.stats.Removals++
			if n.retire(); (n.returning || n.standsByAtOnce()) && len(n.nodes) < maxNodes {
				n.standBy().start()
			}
			return
		}
	case errors.Is(err, log.ErrDiverged) && n.fsm.faulty:
		n.stats.Divergences++
		n.checkStaysDiverged()
		n.replace(log.Rejoin).start()
		return
	}
	n.violate("standing", "%s stopped: %v", n.id, err)
}

// retire ends a directory for good.
func (n *node) retire() {
	n.crash()
	n.gone = true
}

// replace returns an empty directory with the same ID.
func (n *node) replace(mode log.Mode) *node {
	n.retire()
	next := n.newNode(n.id, mode)
	next.nonVoter, next.addr, next.twin = n.nonVoter, n.addr, n.twin
	next.witnessing = n.witnessing
	next.takeLinksOf(n)
	return next
}

// startAfresh sets the store aside and goes on with the same FSM, which is then ahead of the log.
func (n *node) startAfresh() {
	life := n.life
	next := n.replace(log.Rejoin)
	next.inherited, next.setAside = life, true
	next.start()
}

// crash loses the node's memory. A write in flight reaches the disk or does not.
func (n *node) crash() {
	if !n.up() {
		return
	}
	n.tracef("%s crashes", n.id)
	n.stats.Crashes++
	if n.unsynced != nil && n.chance(0.3) {
		n.persist()
	} else if n.unsynced != nil {
		n.stats.LostWrites++
	}
	n.endLife()
}

func (n *node) endLife() {
	n.saveFSM()
	n.must(n.store.Close()) // which drops the snapshot files that no write has recorded
	n.life = nil
	if n.chance(0.5) { // the process died, not the machine, so its connections close
		for _, other := range n.nodes {
			other.later(n.latency(), func() { other.disconnect(n.id) })
		}
	}
}

// later plans an event for the node's present life.
func (n *node) later(d time.Duration, do func()) {
	life := n.life
	if life == nil {
		return
	}
	n.after(d, func() {
		if n.life == life {
			n.handle(do)
		}
	})
}

// handle runs an event at a node that is up, once it is not paused.
func (n *node) handle(do func()) {
	if n.now < n.pausedUntil {
		n.later(n.pausedUntil-n.now, do)
		return
	}
	if n.watched {
		n.giveHeldTicks()
	}
	do()
	n.flush()
}

func (n *node) tickAfter(d time.Duration) {
	n.later(d, func() {
		if n.status.Cluster.IsZero() {
			n.replica.Introduce(pick(n.world, n.nodes...).id)
		}
		if n.ticksHeld++; n.ticksHeld >= n.replica.Rest() {
			n.giveHeldTicks()
		}
		n.checkReady()
		n.tickAfter(tick*9/10 + n.upTo(tick/5))
	})
}

func (n *node) flush() {
	n.turnAway()
	n.submit()
	out := n.replica.Flush()
	if out.Err != nil {
		n.stop(out.Err)
		return
	}
	if out.Changed {
		n.noteStatus()
	}
	n.noteSleep(out)
	for _, e := range out.Messages {
		n.send(e.To, e.Message)
	}
	for _, c := range out.Commits {
		n.checkCommit(n, c)
		n.reached = max(n.reached, c.Slot)
		if n.unapplied = append(n.unapplied, c); len(n.unapplied) == 1 {
			n.later(n.upTo(n.weather.applyTime), n.applyAll)
		}
	}
	n.checkBacklog(out)
	for _, j := range out.Joiners {
		n.vet(j)
	}
	n.checkTerm(out.Term)
	for _, o := range out.Outcomes {
		n.checkOutcome(o)
	}
	n.useDisk(out)
	n.strikeAfterOutput(out)
}

func (n *node) noteStatus() {
	was := n.status
	n.status = n.replica.Status()
	st := &n.status
	if !n.twin || !n.store.rolledBack { // a copy does not take the place of its original
		n.member = st.Self
	}
	if st.Problem != nil && n.number < n.Nodes && !n.history.misfounded {
		n.violate("forming", "%s: %v", n.id, st.Problem)
	}
	if st.Divergence != nil && !n.history.faultyFSM {
		n.violate("assertion", "%s: %v", n.id, st.Divergence)
	}
	if st.Coordinator != was.Coordinator || st.Epoch != was.Epoch {
		n.tracef("%s follows %q in epoch %d, phase %d", n.id, st.Coordinator, st.Epoch, st.Phase)
		if st.Coordinator == n.id {
			n.stats.Elections++
		}
	}
	if st.Mending && !was.Mending {
		n.stats.Mendings++
	}
	n.heedSummons()
	n.checkCluster(n, st.Cluster)
	n.checkConfiguration(n, st.Configuration)
	n.checkWitness(&was)
}
