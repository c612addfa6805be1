package rsm

import (
	"sync/atomic"

	"github.com/heardof/heardof/internal/marks"
	"github.com/heardof/heardof/log"
)

// group is a name on a host.
type group struct {
	host *Host
	name string

	// The host's lock guards these.
	busy    bool  // it is open, or opening
	node    *Node // nil unless it is open
	stored  bool  // the host has data of it
	failure error // why it last stopped by itself, until it is opened again
	// heard are the founders that have greeted it since it was opened, until it pledged itself.
	heard []log.Member

	// held follows its stored identity. For a closed group it is nil until that has been read.
	held atomic.Pointer[marks.Holding]
	// founders is the hash in its claim. A founder with another is founding another group of the name.
	founders atomic.Uint64
	// target is the host to which Drain last began to move it.
	target atomic.Pointer[string]
	office office // only its loop touches this
}

// prepareGroup is prepare and connect for a node on a host.
func (n *Node) prepareGroup(fsm FSM) (l *loop, err error) {
	if err := n.takeFSM(fsm); err != nil {
		return nil, err
	}
	if l, err = n.recover(n.load()); err != nil {
		return nil, err
	}
	// The loop makes the first write, so that groups which open one after another share a sync.
	l.first = l.replica.Flush().Write
	n.group.learn(l.first.Identity)
	if err := l.catchUpFSM(); err != nil {
		return nil, err
	}
	claim := n.plan(l.replica)
	n.group.founders.Store(claim.Founders)
	if err := n.attach(claim); err != nil {
		return nil, err
	}
	n.startSeekers()
	return l, nil
}

// leaveHost gives the name back once a group's node has let go of all else. Cause is nil for Close.
func (n *Node) leaveHost(cause error) {
	h := n.group.host
	n.unapplied.release()
	n.reportOffice(&log.Status{})
	if n.group.leave(cause) {
		cause = nil
	}
	h.vacate(n.group, cause)
}
