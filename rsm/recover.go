package rsm

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// recover returns a loop for what load has returned. A store whose votes cannot be
// trusted is replaced, if there are peers to rejoin.
func (n *Node) recover(stored log.Stored, err error) (*loop, error) {
	if cfg := &n.cfg; errors.Is(err, ErrDamaged) && cfg.Store == nil {
		if len(cfg.Peers) > 1 || len(cfg.Join) > 0 || cfg.Cluster != "" || cfg.Standby {
			return n.scout(err)
		}
		return nil, fmt.Errorf("%w; if the cluster has other members, give one to Join, and if not, restore a backup", err)
	}
	if err != nil {
		return nil, err
	}
	l, err := n.resume(stored, repair{})
	if errors.Is(err, log.ErrRolledBack) && n.cfg.Store == nil {
		return n.scout(err)
	}
	if n.standsByAfter(err) {
		return n.standBy()
	}
	if errors.Is(err, ErrRemoved) && n.cfg.Standby && n.group == nil {
		return nil, fmt.Errorf("%w; a standby cannot set a Config.Store aside, so give it an empty one", err)
	}
	return l, err
}

func (n *Node) load() (log.Stored, error) {
	if n.store == nil {
		store, err := n.shelf.open()
		if err != nil {
			return log.Stored{}, err
		}
		n.store = store
	}
	return n.store.Load()
}

// resume returns a loop that is ready to begin.
func (n *Node) resume(stored log.Stored, r repair) (*loop, error) {
	cfg, l := &n.cfg, newLoop(n)
	l.repair, l.repair.since = r, time.Now()
	n.group.learn(&stored.Identity)
	lost, err := l.lostData(&stored)
	if err == nil {
		err = l.checkSnapshot(&stored)
	}
	if err != nil {
		return nil, err
	}
	n.hadCluster = lost
	// The FSM may hold what only the store that was set aside had decided.
	rebuild := lost && n.machine.Ahead()
	if rebuild {
		n.machine.Distrust()
	}
	pin, _ := cfg.pin() // validate has checked it
	l.replica, err = log.New(log.Config{
		ID: cfg.ID, Mode: cfg.mode(lost, r.scouting), Founders: cfg.founders(), Algorithm: cfg.Algorithm.Name(), NonVoter: cfg.NonVoter,
		Summons: n.summons.message(), Home: n.home, Cluster: pin, RedialTicks: n.redialTicks(), Rebuild: rebuild,
		Resolve: cfg.resolve, OwnAlgorithms: cfg.ownAlgorithms(), TolerateDivergence: cfg.TolerateDivergence, FSMVersion: n.machine.Version(),
		RemoveTicks: cfg.removeTicks(), MinVoters: cfg.MinVoters,
		Witness: cfg.Witness, NoFSM: n.noFSM, WitnessLogBytes: uint64(cfg.WitnessLogBytes),
		Meta: encodeMeta(cfg.Meta), Incarnation: newIncarnation(), Clock: uint64(max(time.Now().UnixNano(), 0)),
		Snapshots: log.SnapshotConfig{Bytes: uint64(cfg.SnapshotBytes), Commands: uint64(cfg.SnapshotCommands)},
		Vet:       cfg.AllowJoin != nil, Watched: n.group != nil,
	}, stored, l.history, l.holdBack)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", cfg.Dir, err)
	}
	if l.replica.Status().Stateless && n.machine.Ahead() {
		n.machine.Distrust() // nothing in a witness's directory vouches for what the FSM holds
	}
	l.replica.Hint(n.hint)
	return l, l.checkRecovery(rebuild)
}

// redialTime is within how long the transport of a running member dials a node
// that has come up, with room for the handshake.
const redialTime = time.Second

// redialTicks is how long a former cluster may need to find this node. A founder does not
// wait for that on a port that the system has just picked, since nobody is dialling there.
func (n *Node) redialTicks() uint64 {
	if n.onPickedPort() && len(n.cfg.Join) == 0 {
		return 0
	}
	return uint64(redialTime/(n.cfg.FailureTimeout/log.SuspectTicks)) + 1
}

// lostData reports whether the store is the successor of one that could not be
// trusted, and has yet to be readmitted.
func (l *loop) lostData(stored *log.Stored) (bool, error) {
	if id := &stored.Identity; l.repair.scouting || id.Admitted || id.Renewed {
		return l.repair.scouting, nil
	}
	if l.cfg.Store != nil {
		return l.emptied, nil
	}
	asides, err := l.shelf.asides()
	// A standby may have set its data aside after a removal, and then waits for as long as it takes.
	if len(asides) > 0 && l.repair.damage == nil && !l.cfg.Standby {
		l.repair.damage = fmt.Errorf("%w: it was set aside in %s", ErrDamaged, asides[len(asides)-1])
	}
	return len(asides) > 0, err
}

// mode keeps a node that has lost its data from founding an empty cluster, and one that scouts
// from giving up its directory for another cluster's invitation.
func (c *Config) mode(lostData, scouting bool) log.Mode {
	switch {
	case len(c.Join) > 0:
		return log.Join
	case c.Standby && !scouting:
		return log.Standby
	case lostData:
		return log.Rejoin
	default:
		return log.Found
	}
}

// checkSnapshot keeps damaged bytes from the FSM.
func (l *loop) checkSnapshot(stored *log.Stored) error {
	if stored.Snapshot.Slot == 0 || stored.Snapshot.Checkpoint {
		return nil
	}
	err := storage.VerifySnapshot(l.store, stored.Snapshot)
	if errors.Is(err, ErrDamaged) && stored.Identity.Formed {
		stored.Snapshot, l.repair.damage = log.Snapshot{}, err
		return nil
	}
	return err
}

func (l *loop) history(from uint64, slots, bytes int) ([]log.Batch, error) {
	batches, err := l.store.Decisions(from, slots, bytes)
	if errors.Is(err, ErrDamaged) {
		l.repair.damage, err = err, nil
	}
	return batches, err
}

// checkRecovery refuses a start that cannot end well. Rebuild says that the FSM's state is to be replaced.
func (l *loop) checkRecovery(rebuild bool) error {
	cfg, st, damage := &l.cfg, l.replica.Status(), l.repair.damage
	switch {
	case st.Mending && damage == nil:
		l.repair.damage = fmt.Errorf("%s: %w", cfg.Dir, unusableSlot(l.store, st.Decided+1))
		return l.checkRecovery(rebuild)
	case st.Mending && len(st.Peers) == 0 && durable.IsUnreadable(damage):
		return fmt.Errorf("%w, and the cluster has no other member to repair it from; start the node again once the disk works, "+
			"or if it does not, restore a backup into an empty directory", damage)
	case st.Mending && len(st.Peers) == 0:
		return fmt.Errorf("%w, and the cluster has no other member to repair it from; keep the directory, and restore a backup into an empty one", damage)
	case st.Mending:
		cfg.Logger.Error("stored data is damaged, and is being repaired from peers", "cause", damage)
	case st.Cluster.IsZero() && damage == nil && !rebuild && l.machine.Index() > st.Index:
		return fmt.Errorf("the FSM holds commands up to index %d, but the data directory %s belongs to no cluster; empty the FSM's data too",
			l.machine.Index(), cfg.Dir)
	}
	if name := st.Configuration.Algorithm; st.Epoch > 0 && name != cfg.Algorithm.Name() {
		cfg.Logger.Info("the cluster keeps its own algorithm", "running", name, "configured", cfg.Algorithm.Name())
	}
	return nil
}

// unusableSlot says why a replay has ended before a slot that the store reported no damage in.
func unusableSlot(store storage.Store, slot uint64) error {
	if batches, _ := store.Decisions(slot, 1, 1); len(batches) == 0 { // an error is as good as no batch
		return fmt.Errorf("%w: slot %d is missing", ErrDamaged, slot)
	}
	return fmt.Errorf("%w: the commands of slot %d do not match their digest, so they were changed in memory before they were stored; "+
		"the causes are bad memory and, under the first release, an FSM or a caller that wrote to a command", ErrDamaged, slot)
}

// begin makes the replica's first write, without which it does nothing, and then
// brings the FSM up to what the store holds.
func (l *loop) begin() error {
	first := l.replica.Flush().Write
	l.group.learn(first.Identity)
	if err := l.store.Write(first); err != nil {
		return err
	}
	if err := l.catchUpFSM(); err != nil {
		return err
	}
	l.replica.Written()
	return nil
}

func (l *loop) catchUpFSM() error {
	if err := l.replayHeld(); err != nil {
		return fmt.Errorf("data directory %s: %w", l.cfg.Dir, err)
	}
	l.replica.Audited(l.machine.Audit(), true)
	return nil
}

func newIncarnation() log.Incarnation {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return log.Incarnation(binary.BigEndian.Uint64(b[:]) | 1)
}
