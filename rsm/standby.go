package rsm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// errStandby is in the Problem of a node that has none but that nobody has added it.
var errStandby = errors.New("this node is a standby")

func (c *Config) checkStandby() error {
	switch _, memory := c.Store.(*storage.Memory); {
	case c.StandbyAfterRemoval && c.Store != nil && !memory:
		return errors.New("StandbyAfterRemoval sets the data aside, which it cannot do to a Store of your own")
	case len(c.Peers) > 0 || len(c.Join) > 0:
		return errors.New("a Standby waits to be added, so it takes neither Peers nor Join")
	case c.NonVoter:
		return errors.New("a Standby gets its role from ChangeMembers, so it does not take NonVoter")
	case c.Listen == "" && c.Listener == nil:
		return errors.New("a Standby needs an address of its own in Listen or Advertise")
	}
	return nil
}

// awaitsAdding says what a standby waits for. It returns nil for one that is a member,
// replaces one, or is catching up.
func (l *loop) awaitsAdding(st *log.Status) error {
	named := func(p log.Place) bool { return p.Member.ID == l.cfg.ID }
	if !l.cfg.Standby || l.repair.scouting || st.Coordinator != "" || slices.ContainsFunc(st.Configuration.Places, named) {
		return nil
	}
	cluster := "a cluster"
	switch {
	case !st.Cluster.IsZero():
		cluster = "cluster " + st.Cluster.String()
	case st.Obstacle != nil:
		return st.Obstacle
	case l.cfg.Cluster != "":
		cluster = "cluster " + l.cfg.Cluster
	}
	return fmt.Errorf("%w, and waits for a member of %s to call ChangeMembers with the ID %q and the address %s",
		errStandby, cluster, l.cfg.ID, l.cfg.Advertise)
}

// standsBy is [Status.Standby].
func (l *loop) standsBy(st *log.Status) bool {
	named := func(p log.Place) bool { return p.Member.ID == l.cfg.ID }
	// A node that has served and is not named is on its way out, unless it waits to be added again.
	newcomer := l.cfg.Standby && !l.repair.scouting && !l.served.Load() && !slices.ContainsFunc(st.Configuration.Places, named)
	return newcomer || l.awaitsAdding(st) != nil
}

// standsByAfter reports whether the node is to set its data aside and wait to be added again. It
// is if it was removed before it was opened. A member that is removed while it serves stops,
// unless its Config says otherwise. A group always stops, and its host frees the data.
func (n *Node) standsByAfter(cause error) bool {
	willing := n.cfg.StandbyAfterRemoval || (n.cfg.Standby && n.cfg.Store == nil && !n.served.Load())
	return willing && n.group == nil && errors.Is(cause, ErrRemoved) && !errors.Is(cause, log.ErrRestart)
}

// noteService records that the node has been a working member since it was opened.
func (l *loop) noteService(st *log.Status) {
	if st.Member && st.Coordinator != "" {
		l.served.Store(true)
	}
}

// standBy begins on an empty store, and keeps that of the removed member.
func (n *Node) standBy() (*loop, error) {
	stored, where, err := n.emptyStore()
	n.emptied = true
	clear(n.network.given) // those of a founding
	if err != nil {
		return nil, fmt.Errorf("the node has been removed from its cluster, and %w", err)
	}
	n.cfg.Logger.Warn("the node has been removed from its cluster; its data is set aside, and it waits to be added again", "kept", where)
	n.machine.rewind()
	return n.resume(stored, repair{})
}
