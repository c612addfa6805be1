package rsm

import (
	"errors"
	"fmt"
	"time"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// A node can outlive a loop. One whose votes no longer count starts anew on the
// same store. One whose store cannot be trusted at all must begin on an empty
// one, but that helps only if a quorum is left to readmit it. So it first scouts:
// it runs on a store in memory, and leaves its directory as it is until it has
// seen the cluster work without it.

// repairPatience is how many failure timeouts a damaged node waits for a peer
// that can repair it.
const repairPatience = 60

// rereadPatience is for how many failure timeouts reads of a store must fail before
// the node scouts. A disk that is out of reach for a while fails them just as rot
// does, and a scout can give its store up within moments.
const rereadPatience = 40

// These end a loop that scouts.
var (
	errClusterWorks = errors.New("the cluster can readmit this node")
	errNoQuorum     = errors.New("no quorum has come to readmit this node")
)

// repair is damage that the node is waiting to make good.
type repair struct {
	damage   error // names the file; nil if there is none
	scouting bool
	// inPlace says that the store is sound and only lacks a vote. The node then
	// waits for ever, as its data may be what its peers need.
	inPlace  bool
	progress [2]uint64
	since    time.Time // the last progress
}

// survives reports whether the node goes on with another loop after this cause.
func (n *Node) survives(cause error) bool {
	if hopeless := (*hopelessError)(nil); errors.As(cause, &hopeless) {
		return false
	}
	return errors.Is(cause, log.ErrRestart) || errors.Is(cause, errClusterWorks) || errors.Is(cause, errNoQuorum) || errors.Is(cause, errSummoned) ||
		(errors.Is(cause, log.ErrRolledBack) && n.cfg.Store == nil) || n.standsByAfter(cause)
}

// succeed returns the loop that follows one which the node has survived.
func (n *Node) succeed(ended *loop, cause error) (l *loop, err error) {
	n.past = n.counts
	switch {
	case errors.Is(cause, errClusterWorks):
		l, err = n.endScouting(ended.repair.damage, n.setAside)
	case errors.Is(cause, errNoQuorum):
		l, err = n.endScouting(ended.repair.damage, func(why error) (*loop, error) { return nil, &hopelessError{why} })
	case errors.Is(cause, log.ErrRestart):
		l, err = n.renew(cause)
	case errors.Is(cause, errSummoned):
		l, err = n.beginFounding()
	case errors.Is(cause, ErrRemoved):
		l, err = n.standBy()
	default:
		l, err = n.scout(fmt.Errorf("%s: %w", n.cfg.Dir, cause))
	}
	if err == nil {
		err = l.begin()
	}
	if err != nil {
		return nil, err
	}
	l.publish()
	return l, nil
}

// renew starts anew on the same store. The FSM keeps its state.
func (n *Node) renew(why error) (*loop, error) {
	n.past.Repairs++
	n.cfg.Logger.Error("the node keeps its data, and rejoins its cluster", "cause", why)
	stored, err := n.store.Load()
	if err != nil {
		return nil, err
	}
	return n.resume(stored, repair{damage: why, inPlace: true})
}

func (n *Node) dropStore() {
	if n.store != nil {
		_ = n.store.Close() // it is not used again, whatever state it is in
	}
	n.store = nil
}

// scout returns a loop that scouts, or an ordinary one if the store was unreadable only for a while.
func (n *Node) scout(why error) (*loop, error) {
	if durable.IsUnreadable(why) {
		n.cfg.Logger.Error("the data cannot be read, and is tried again", "cause", why, "for", rereadPatience*n.cfg.FailureTimeout)
	}
	for i := 0; i < rereadPatience && durable.IsUnreadable(why); i++ {
		n.dropStore()
		time.Sleep(n.cfg.FailureTimeout) // only Open gets here, so nobody can call Close yet
		stored, err := n.load()
		if !errors.Is(err, ErrDamaged) {
			return n.reuse(why, stored, err)
		}
		why = err
	}
	n.dropStore()
	n.store = &storage.Memory{}
	n.machine.rewind()
	n.past.Repairs++
	n.cfg.Logger.Error("the data cannot be trusted, and stays in place until the cluster is seen to work without it", "cause", why)
	return n.resume(log.Stored{}, repair{damage: why, scouting: true})
}

// endScouting reads a damaged store once more, and calls giveUp if it is still of no use.
func (n *Node) endScouting(why error, giveUp func(why error) (*loop, error)) (*loop, error) {
	n.store = nil
	if !errors.Is(why, ErrDamaged) {
		return giveUp(why)
	}
	stored, err := n.load()
	if errors.Is(err, ErrDamaged) {
		return giveUp(why)
	}
	n.machine.rewind()
	return n.reuse(why, stored, err)
}

// reuse goes on with what load has returned for a store that had seemed damaged.
func (n *Node) reuse(why error, stored log.Stored, err error) (*loop, error) {
	if err != nil {
		return nil, fmt.Errorf("%w; reading it again failed: %w", why, err)
	}
	n.cfg.Logger.Warn("the data can be read again, and the node goes on with it; check the disk", "cause", why)
	return n.recover(stored, nil)
}

// setAside gives up a store that cannot be trusted, and begins on an empty one.
func (n *Node) setAside(why error) (*loop, error) {
	stored, where, err := n.emptyStore()
	if err != nil {
		return nil, fmt.Errorf("%w; %w", why, err)
	}
	n.cfg.Logger.Error("the data is set aside, and the node rejoins as a replacement", "cause", why, "kept", where)
	return n.resume(stored, repair{damage: fmt.Errorf("%w; it is kept in %s", why, where)})
}

// emptyStore moves the store into a subdirectory, and opens an empty one.
func (n *Node) emptyStore() (stored log.Stored, kept string, err error) {
	n.dropStore()
	if n.cfg.Store != nil { // only a standby's, in memory, gets here
		n.store = &storage.Memory{}
		return stored, "nowhere, as it was in memory", nil
	}
	if kept, err = n.shelf.setAside(); err != nil {
		return stored, "", fmt.Errorf("setting it aside failed: %w", err)
	}
	if stored, err = n.load(); err != nil {
		return stored, "", fmt.Errorf("its data is kept in %s, but no new store opens: %w", kept, err)
	}
	return stored, kept, nil
}

// watchRepair ends a repair that has succeeded, or that nobody can make.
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
	case r.scouting && !st.Cluster.IsZero() && st.Obstacle == nil: // a quorum is within reach
		l.abort(errClusterWorks)
	case !r.scouting && !st.Mending && st.Member:
		r.damage = nil
		l.cfg.Logger.Info("the damage is repaired")
	case progress != r.progress:
		r.progress, r.since = progress, time.Now()
	case time.Since(r.since) <= repairPatience*l.cfg.FailureTimeout:
	case r.scouting:
		l.abort(errNoQuorum)
	case !r.inPlace || st.Mending:
		l.abort(&hopelessError{r.damage})
	}
}

// hopelessError is damage that the node has given up on. The node survives none,
// whatever the damage matches.
type hopelessError struct{ damage error }

func (e *hopelessError) Unwrap() error { return e.damage }

func (e *hopelessError) Error() string {
	var passing string
	if durable.IsUnreadable(e.damage) {
		passing = "if the disk was only out of reach, start the node again once it is back; otherwise "
	}
	return fmt.Sprintf("%v, and no peer could repair it; nothing was deleted; %sstart the node again once a quorum of the others runs, "+
		"or if they are lost too, stop all nodes, recover from the directories that are left, and restore the result", e.damage, passing)
}
