package rsm

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// repairPatience is how many failure timeouts a damaged node waits for a peer
// that can repair it.
const repairPatience = 60

// repair is damage that the node is waiting to make good.
type repair struct {
	damage   error // names the file; nil if there is none
	progress [2]uint64
	since    time.Time // the last progress
}

// recover returns a loop for what the store holds. A store whose votes cannot be
// trusted is set aside, if there are peers to rejoin.
func (n *Node) recover() (*loop, error) {
	stored, err := n.load()
	if errors.Is(err, ErrDamaged) && n.cfg.Store == nil && (len(n.cfg.Peers) > 1 || len(n.cfg.Join) > 0) {
		return n.setAside(err)
	}
	if err != nil {
		return nil, err
	}
	return n.resume(stored, nil)
}

func (n *Node) load() (log.Stored, error) {
	if n.store == nil {
		store, err := storage.Open(n.cfg.Dir)
		if err != nil {
			return log.Stored{}, err
		}
		n.store = store
	}
	return n.store.Load()
}

// setAside moves the store out of the way and begins on an empty one.
func (n *Node) setAside(why error) (*loop, error) {
	if n.store != nil {
		_ = n.store.Close() // it is not used again, whatever state it is in
		n.store = nil
	}
	where, err := storage.SetAside(n.cfg.Dir)
	if err != nil {
		return nil, fmt.Errorf("%w; setting it aside failed: %w", why, err)
	}
	n.past = n.stats
	n.past.Repairs++
	n.cfg.Logger.Error("the data is set aside, and the node rejoins as a replacement", "cause", why, "kept", where)
	stored, err := n.load()
	if err != nil {
		return nil, err
	}
	return n.resume(stored, fmt.Errorf("%w; it is kept in %s", why, where))
}

// startAfresh is setAside for a node that is running.
func (n *Node) startAfresh(why error) (*loop, error) {
	n.machine.rewind()
	l, err := n.setAside(fmt.Errorf("%s: %w", n.cfg.Dir, why))
	if err == nil {
		err = l.begin()
	}
	if err != nil {
		return nil, err
	}
	n.network.transport.SetSelf(l.replica.Status().Self)
	l.publish()
	return l, nil
}

func (n *Node) resume(stored log.Stored, damage error) (*loop, error) {
	cfg, l := &n.cfg, newLoop(n)
	l.repair = repair{damage: damage, since: time.Now()}
	mode, err := l.mode(&stored)
	if err == nil {
		err = l.checkSnapshot(&stored)
	}
	if err != nil {
		return nil, err
	}
	l.replica, err = log.New(log.Config{
		ID: cfg.ID, Mode: mode, Founders: cfg.founders(), Algorithm: cfg.Algorithm.Name(), NonVoter: cfg.NonVoter,
		Resolve: cfg.resolve, OwnAlgorithms: cfg.ownAlgorithms(), TolerateDivergence: cfg.TolerateDivergence,
		Incarnation: newIncarnation(), Clock: uint64(max(time.Now().UnixNano(), 0)),
		Snapshots: log.SnapshotConfig{Bytes: uint64(cfg.SnapshotBytes), Commands: uint64(cfg.SnapshotCommands)},
	}, stored, l.history, func(c log.Commit) error { return n.machine.replay(n.ctx, n.store, c) })
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", cfg.Dir, err)
	}
	l.replica.Audited(n.machine.Audit(), true)
	return l, l.checkRecovery()
}

// mode keeps a node that has lost its data from founding an empty cluster.
func (l *loop) mode(stored *log.Stored) (log.Mode, error) {
	mode := log.Found
	if l.cfg.Store == nil && !stored.Identity.Admitted {
		asides, err := storage.Asides(l.cfg.Dir)
		if err != nil {
			return 0, err
		}
		if len(asides) > 0 {
			mode = log.Rejoin
			if l.repair.damage == nil {
				l.repair.damage = fmt.Errorf("%w: it was set aside in %s", ErrDamaged, asides[len(asides)-1])
			}
		}
	}
	if len(l.cfg.Join) > 0 {
		mode = log.Join
	}
	return mode, nil
}

// checkSnapshot keeps damaged bytes from the FSM.
func (l *loop) checkSnapshot(stored *log.Stored) error {
	if stored.Snapshot.Slot == 0 {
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

func (l *loop) checkRecovery() error {
	cfg, st, damage := &l.cfg, l.replica.Status(), l.repair.damage
	switch {
	case st.Mending && damage == nil:
		l.repair.damage = fmt.Errorf("%s: %w: slot %d is missing", cfg.Dir, ErrDamaged, st.Decided+1)
		return l.checkRecovery()
	case st.Mending && len(st.Peers) == 0:
		return fmt.Errorf("%w, and the cluster has no other member to repair it from", damage)
	case st.Mending:
		cfg.Logger.Error("stored data is damaged, and is being repaired from peers", "cause", damage)
	case st.Cluster.IsZero() && damage == nil && l.machine.Ahead():
		return fmt.Errorf("the FSM holds commands up to index %d, but the data directory %s belongs to no cluster; empty the FSM's data too",
			l.machine.Index(), cfg.Dir)
	}
	if name := st.Configuration.Algorithm; st.Epoch > 0 && name != cfg.Algorithm.Name() {
		cfg.Logger.Info("the cluster keeps its own algorithm", "running", name, "configured", cfg.Algorithm.Name())
	}
	return nil
}

// begin makes the replica's first write, without which it does nothing.
func (l *loop) begin() error {
	if err := l.store.Write(l.replica.Flush().Write); err != nil {
		return err
	}
	l.replica.Written()
	return nil
}

// watchRepair stops a node that nobody can repair.
func (l *loop) watchRepair(st *log.Status) {
	r := &l.repair
	if r.damage == nil {
		return
	}
	progress := [2]uint64{st.Decided}
	if st.Transfer != nil {
		progress[1] = uint64(st.Transfer.Received)
	}
	switch {
	case !st.Mending && st.Member:
		r.damage = nil
		l.cfg.Logger.Info("the damage is repaired")
	case progress != r.progress:
		r.progress, r.since = progress, time.Now()
	case time.Since(r.since) > repairPatience*l.cfg.FailureTimeout:
		l.fail(fmt.Errorf("%w, and no peer could repair it", r.damage))
	}
}

func newIncarnation() log.Incarnation {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return log.Incarnation(binary.BigEndian.Uint64(b[:]) | 1)
}
