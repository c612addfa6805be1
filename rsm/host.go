package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/internal/mux"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport/gossip"
)

// Host runs many groups on one directory and one port. A group is a cluster of its own, with
// its own members, algorithm and FSM, and [Host.Open] gives an ordinary [Node] for it. The groups
// share their connections, disk syncs and failure detection, and one that is quiet costs only
// memory. docs/sharding.md is the guide. A Host is safe for concurrent use.
type Host struct {
	cfg        Config // what the groups share; Peers are the hosts
	home       string
	logs       *groupLogs
	algorithms algorithmTable
	crew       crew
	store      *storage.Shared
	mux        *mux.Mux
	// connected is closed once mux and gossip are set, or never will be. Their callbacks may come before that.
	connected   chan struct{}
	gossip      *gossip.Gossip
	lost        atomic.Pointer[lostHosts]
	certificate atomic.Pointer[certificateCheck]

	// The memory of messages that wait for a loop, of submissions, of bundles that have yet to commit, and of commits that wait for an FSM.
	arrived, submitted, uncommitted, unapplied budget
	count                                      atomic.Int64 // of the groups that are open

	snapshotTurns chan struct{} // has a token for each turn that is taken

	mu     sync.Mutex
	groups map[string]*group // those that are open, opening or stored
	// running counts the groups that are open or opening.
	running sync.WaitGroup
	lives
	past Stats // of the groups that have been closed

	// ctx ends when the host begins to stop. Its cause matches ErrClosed.
	ctx      context.Context
	cancel   context.CancelCauseFunc
	stopOnce sync.Once
	done     chan struct{}
	closeErr error // set before done is closed
}

// OpenHost takes a directory and a port, and begins to connect to the other hosts. It does not
// wait for them. It opens no group, as each needs its FSM: call [Host.Open] for those
// that the host is to run, also after a restart.
func OpenHost(cfg HostConfig) (*Host, error) {
	h := &Host{cfg: cfg.common(), groups: map[string]*group{}, connected: make(chan struct{}), done: make(chan struct{})}
	h.ctx, h.cancel = context.WithCancelCause(context.Background())
	h.logs = &groupLogs{next: h.cfg.Logger.Handler()}
	h.snapshotTurns = make(chan struct{}, snapshotsAtOnce)
	for _, b := range []*budget{&h.arrived, &h.submitted, &h.uncommitted, &h.unapplied} {
		b.groups = &h.count
	}
	h.initLives()
	h.crew.start()
	err := h.start()
	close(h.connected)
	if err != nil {
		h.stop(err)
		<-h.done
		return nil, fmt.Errorf("open host %q: %w", cfg.ID, err)
	}
	h.spawn(h.correspond)
	h.spawn(h.watchStore)
	return h, nil
}

func (h *Host) start() (err error) {
	if err := h.cfg.validateHost(); err != nil {
		return err
	}
	h.home = h.cfg.home()
	if err := h.cfg.resolveDir(); err != nil {
		return err
	}
	if h.store, err = storage.OpenShared(h.cfg.Dir); err != nil {
		return adviseHost(err)
	}
	self, err := h.identify()
	if err != nil {
		return adviseHost(err)
	}
	if err := h.loadMarks(); err != nil {
		return adviseHost(err)
	}
	for _, name := range h.store.Groups() {
		h.groups[name] = &group{host: h, name: name, stored: true}
	}
	if _, err := h.cfg.listen(); err != nil {
		return err
	}
	return h.connect(self)
}

// adviseHost says what to do about damage to what all groups share. The host cannot set that
// aside by itself, as it cannot tell whether each of its groups has a quorum without it.
func adviseHost(err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	return fmt.Errorf("%w; nothing was deleted; if each of this host's groups works without it, "+
		"move the directory away and start the host on an empty one", err)
}

// Open starts this host's member of a group, as [Open] does for a lone node. It does not wait
// for peers or for the disk. [Node.Close] closes the group on this host and keeps its data, and
// it may then be opened again. A group that stops by itself takes no other with it.
//
// The error matches [ErrRefused] if the group is open already, or the host has 65,536 groups.
// It matches [ErrRemoved] if the group has removed this host, which then frees the group's data
// and can take it again as a Standby. docs/groups.md follows a group from its founding to its end.
func (h *Host) Open(cfg GroupConfig, fsm FSM) (*Node, error) {
	n, err := h.open(&cfg, fsm)
	if err != nil {
		return nil, fmt.Errorf("open group %.255q on host %q: %w", cfg.Name, h.cfg.ID, err)
	}
	return n, nil
}

func (h *Host) open(cfg *GroupConfig, fsm FSM) (*Node, error) {
	if err := checkGroupName(cfg.Name); err != nil {
		return nil, err
	}
	g, stored, err := h.reserve(cfg.Name)
	if err != nil {
		return nil, err
	}
	var c Config
	if err = h.heedRemoval(cfg, stored); err == nil {
		c, err = h.configure(cfg, stored)
	}
	if err != nil {
		h.vacate(g, nil)
		return nil, err
	}
	n := newNode(c)
	n.group, n.shelf, n.home, n.network.certificate = g, g, h.home, &h.certificate
	n.inbox.crew, n.lost = &h.crew, &h.lost
	n.inbox.mail.share.budget, n.submissions.share.budget, n.unapplied.budget = &h.arrived, &h.submitted, &h.unapplied
	l, err := n.prepareGroup(fsm)
	if err != nil {
		err = n.abandon(fsm, err)
		left := g.leave(err) // the host stopped before it could free the data
		if h.vacate(g, nil); left && cfg.Standby {
			return h.open(cfg, fsm)
		}
		return nil, err
	}
	l.publish()
	h.mu.Lock()
	g.node, g.stored, g.failure = n, true, nil
	h.wanted.drop(g.name)
	h.settled.Broadcast()
	h.mu.Unlock()
	n.run(l)
	if err := h.Err(); err != nil { // Close may have missed it
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// reserve takes a name for a group that is about to open, and says whether the host has data of it.
func (h *Host) reserve(name string) (g *group, stored bool, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for h.locked[name] && (h.groups[name] == nil || !h.groups[name].busy) {
		h.settled.Wait()
	}
	switch g = h.groups[name]; {
	case h.Err() != nil:
		return nil, false, h.Err()
	case g != nil && g.busy:
		return nil, false, refused(errors.New("it is open already"))
	case g == nil && len(h.groups) >= maxGroups:
		return nil, false, refused(fmt.Errorf("the host has %d groups, which is the limit", maxGroups))
	case g == nil:
		g = &group{host: h, name: name}
		h.groups[name] = g
	}
	g.busy = true
	h.running.Add(1)
	h.count.Add(1)
	return g, g.stored, nil
}

// vacate gives a name back. Failure, unless nil, is why the group has stopped by itself.
func (h *Host) vacate(g *group, failure error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if g.node != nil {
		h.past.add(g.node.Stats())
	}
	if g.busy, g.node, g.failure = false, nil, cmp.Or(failure, g.failure); !g.stored {
		delete(h.groups, g.name)
	}
	g.heard = nil
	g.held.Store(nil)
	h.settled.Broadcast()
	h.count.Add(-1)
	h.running.Done()
}

// nodes returns the groups that are open.
func (h *Host) nodes() []*Node {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.openNodes()
}

// openNodes is nodes for a caller that holds the lock.
func (h *Host) openNodes() []*Node {
	nodes := make([]*Node, 0, h.count.Load())
	for _, g := range h.groups {
		if g.node != nil {
			nodes = append(nodes, g.node)
		}
	}
	return nodes
}

// Node returns what [Host.Open] did for a group, or nil if the group is not open.
func (h *Host) Node(name string) *Node {
	h.mu.Lock()
	defer h.mu.Unlock()
	if g := h.groups[name]; g != nil {
		return g.node
	}
	return nil
}

// Groups returns the sorted names of the groups that are open on this host, or of which it has data.
func (h *Host) Groups() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Sorted(maps.Keys(h.groups))
}

// Close closes all groups at once, each as [Node.Close] does, and then lets go of the port and the
// directory. It may be called more than once. Inside a method of an FSM or a read function it cannot
// finish. There it returns an error at once, and the host stops when the function has returned.
func (h *Host) Close() error {
	nodes, caller := h.nodes(), currentStack()
	h.stop(nil)
	for _, n := range nodes {
		if who := n.machine.insideAt(caller); who != "" {
			return fmt.Errorf("the host cannot finish closing inside %s of the group %q, and stops once that has returned", who, n.group.name)
		}
	}
	<-h.done
	return h.closeErr
}

// stop begins the shutdown. The first cause is the one that counts, and nil means Close.
func (h *Host) stop(cause error) {
	h.stopOnce.Do(func() {
		h.mu.Lock()
		h.cancel(stopped(cause)) // under the lock, so that no group is reserved once running is awaited
		h.mu.Unlock()
		nodes := h.nodes()
		for _, n := range nodes {
			if cause == nil {
				n.beginClosing()
			} else {
				n.stop(cause)
			}
		}
		go func() {
			h.running.Wait()
			<-h.connected
			h.chores.Wait()
			var failed error
			for _, n := range nodes {
				<-n.done
				failed = cmp.Or(failed, n.closeErr) // with one store, they fail alike
			}
			h.closeErr = errors.Join(failed, h.release())
			close(h.done)
		}()
	})
}

// fail stops the host for a cause that concerns all its groups.
func (h *Host) fail(cause error) {
	if h.Err() == nil {
		h.cfg.Logger.Error("the host stops", "error", cause)
	}
	h.stop(cause)
}

// release closes whatever the host has opened.
func (h *Host) release() error {
	h.crew.close()
	var errs []error
	if h.gossip != nil {
		errs = append(errs, h.gossip.Close())
	}
	if h.mux != nil {
		errs = append(errs, h.mux.Close())
	} else if h.cfg.Listener != nil {
		errs = append(errs, h.cfg.Listener.Close())
	}
	if h.store != nil {
		errs = append(errs, h.store.Close())
	}
	h.logs.flush()
	return errors.Join(errs...)
}

// Done returns a channel that is closed once the host and all its groups have stopped.
func (h *Host) Done() <-chan struct{} { return h.done }

// Err returns nil while the host runs. Afterwards it returns an error that matches [ErrClosed], and
// also what stopped the host, if Close did not: a failed write to its store, or [ErrDuplicate].
func (h *Host) Err() error { return context.Cause(h.ctx) }
