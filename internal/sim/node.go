package sim

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// node plays the part of package rsm for one replica.
type node struct {
	*world
	id    string
	seat  rounds.Process
	store storage.Memory
	*life // nil while the node is down
	lives int
}

// life is all that a crash takes away.
type life struct {
	replica     *log.Replica
	member      log.Member
	fsm         FSM
	unsynced    *log.Write
	unapplied   []log.Commit
	index       uint64 // of the last command applied
	pausedUntil time.Duration
	coordinator string

	waiting  [][]byte
	proposed map[uint64][][]byte // by bundle
	wantRead bool
	reading  map[uint64]uint64 // ticket → the least index that it may see
}

func (n *node) up() bool { return n.life != nil }

func (n *node) start() {
	if n.up() {
		return
	}
	n.tracef("%s starts", n.id)
	n.lives++
	n.life = &life{proposed: map[uint64][][]byte{}, reading: map[uint64]uint64{}}
	if n.NewFSM != nil {
		n.fsm = n.NewFSM(n.rng)
	}
	cfg := log.Config{ID: n.id, Algorithm: n.Algorithm, Incarnation: log.Incarnation(n.rng.Uint64() | 1), Observe: n.observe}
	for _, other := range n.nodes {
		cfg.Founders = append(cfg.Founders, other.id)
	}
	stored, err := n.store.Load()
	if err == nil {
		n.rewindUnstored(stored)
		n.replica, err = log.New(cfg, stored, n.store.Decisions, func(c log.Commit) error {
			n.checkCommit(n, c)
			n.apply(c)
			return nil
		})
	}
	if err != nil {
		n.violate("recovery", "%s cannot start: %v", n.id, err)
	}
	n.member = n.replica.Status().Self
	n.flush()
	n.tickAfter(n.upTo(tick))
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
	n.life = nil
	if n.chance(0.5) { // the process died, not the machine, so its connections close
		for _, other := range n.nodes {
			other.later(n.latency(), func() { other.replica.Disconnected(n.id) })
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
		switch {
		case n.life != life:
		case n.now < life.pausedUntil:
			n.later(life.pausedUntil-n.now, do)
		default:
			do()
			n.flush()
		}
	})
}

func (n *node) tickAfter(d time.Duration) {
	n.later(d, func() {
		n.replica.Tick()
		n.tickAfter(tick*9/10 + n.upTo(tick/5))
	})
}

func (n *node) flush() {
	n.submit()
	out := n.replica.Flush()
	if out.Err != nil {
		n.violate("assertion", "%s stopped: %v", n.id, out.Err)
	}
	if out.Changed {
		n.noteStatus()
	}
	for _, e := range out.Messages {
		n.send(e.To, e.Message)
	}
	if out.Write != nil {
		n.write(out.Write)
	}
	for _, c := range out.Commits {
		n.checkCommit(n, c)
		if n.unapplied = append(n.unapplied, c); len(n.unapplied) == 1 {
			n.later(n.upTo(n.weather.applyTime), n.applyAll)
		}
	}
	for _, load := range out.Loads {
		n.later(n.upTo(n.weather.diskTime), func() {
			decisions, err := n.store.Decisions(load.From, load.Slots, load.Bytes)
			if err != nil {
				n.violate("durability", "%s: %v", n.id, err)
			}
			n.replica.Loaded(load.For, decisions)
		})
	}
	n.strikeAfterOutput(out)
}

func (n *node) noteStatus() {
	st := n.replica.Status()
	if st.Problem != nil {
		n.violate("forming", "%s: %v", n.id, st.Problem)
	}
	if st.Coordinator != n.coordinator {
		n.tracef("%s follows %q in phase %d", n.id, st.Coordinator, st.Phase)
		if n.coordinator = st.Coordinator; st.Coordinator == n.id {
			n.stats.Elections++
		}
	}
	n.checkCluster(n, st.Cluster)
}

func (n *node) write(w *log.Write) {
	if n.unsynced != nil {
		n.violate("assertion", "%s has two writes in flight", n.id)
	}
	n.unsynced = w
	d := n.upTo(n.weather.diskTime)
	if n.chance(n.weather.stall) {
		d += n.upTo(8 * tick)
	}
	n.later(d, func() {
		n.persist()
		n.replica.Written()
	})
}

func (n *node) persist() {
	w := n.unsynced
	n.unsynced = nil
	if err := n.store.Write(w); err != nil {
		n.violate("assertion", "%s: %v", n.id, err)
	}
	n.checkWrite(n, w)
}

func (n *node) applyAll() {
	for _, c := range n.unapplied {
		n.apply(c)
		n.replica.Applied(c.Slot)
	}
	n.unapplied = nil
}

func (n *node) apply(c log.Commit) {
	for _, b := range c.Bundles {
		var commands [][]byte
		for index, cmd := range b.Commands() {
			n.checkApply(n, index, cmd)
			n.index, commands = index, append(commands, cmd)
		}
		if b.Own != 0 {
			if !slices.EqualFunc(commands, n.proposed[b.Own], slices.Equal) {
				n.violate("exactly-once", "%s was told that bundle %d is its own, but does not wait for those commands", n.id, b.Own)
			}
			delete(n.proposed, b.Own)
		}
	}
	if c.Read != 0 {
		if least := n.reading[c.Read]; n.index < least {
			n.violate("linearizable reads", "%s read at index %d, but index %d had committed before it began", n.id, n.index, least)
		}
		delete(n.reading, c.Read)
		n.stats.Reads++
	}
}
