// Package rsm is an embeddable replicated state machine.
//
// Give each node a data directory, the same list of peers and your [FSM]. A
// command passed to [Node.Propose] on any node is then applied once, in the
// same order, on all of them, and survives the loss of any minority that the
// algorithm tolerates.
package rsm

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport"
	"github.com/heardof/heardof/transport/gossip"
)

// FSM is the state that a cluster replicates. A node calls its methods one at a
// time, and none after Close. They must not call the node's Propose, Read or Close.
type FSM interface {
	// Apply carries out a command and returns the result for its proposer. It
	// must be deterministic. The index rises strictly and is the same on every
	// replica. Apply must not change cmd, and should copy what it keeps: cmd
	// shares its memory with a whole batch.
	Apply(index uint64, cmd []byte) []byte
	// Snapshot returns a view of the present state. It should be quick; the
	// view's WriteTo runs beside later calls of Apply.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the state with one that a snapshot wrote.
	Restore(r io.Reader) error
}

// Node is one running member of a cluster. It is safe for concurrent use.
type Node struct {
	cfg       Config
	store     storage.Store
	transport *transport.Transport
	gossip    *gossip.Gossip

	inbox    inbox
	waiting  waitingRoom
	readers  readers
	machine  *applier
	view     view
	stopOnce sync.Once
	stopping chan struct{} // closed when the node begins to stop
	done     chan struct{} // closed when it has stopped
	cause    error         // why; set before stopping is closed
	failed   bool          // the cause is not a call of Close
	closeErr error         // set before done is closed
}

// Open starts a node. It does not wait for peers: a new cluster forms by itself
// once all its founders are up.
//
// Pass an FSM in its initial state. Open applies to it what the data directory
// holds before it returns.
func Open(cfg Config, fsm FSM) (*Node, error) {
	return open(cfg, fsm, gossip.Start)
}

func open(cfg Config, fsm FSM, startGossip func(gossip.Config) (*gossip.Gossip, error)) (*Node, error) {
	n := &Node{cfg: cfg.withDefaults(), store: cfg.Store, stopping: make(chan struct{}), done: make(chan struct{})}
	n.inbox = newInbox(n.stopping)
	n.machine = newApplier(fsm, n.inbox.poke)
	replica, err := n.prepare()
	if err == nil {
		err = n.connect(replica.Status(), startGossip)
	}
	if err != nil {
		n.stop(err)
		_ = n.release() // the first error is the one that explains
		return nil, fmt.Errorf("open node %q: %w", cfg.ID, err)
	}
	l := newLoop(n, replica)
	l.publish()
	go l.run()
	return n, nil
}

// prepare takes the directory and the port, and recovers what the store holds.
func (n *Node) prepare() (*log.Replica, error) {
	cfg := &n.cfg
	if n.machine.fsm == nil {
		return nil, errors.New("the FSM is nil")
	}
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	if n.store == nil {
		store, err := storage.Open(cfg.Dir)
		if err != nil {
			return nil, err
		}
		n.store = store
	}
	replica, err := n.recover()
	if err != nil {
		return nil, err
	}
	if cfg.Listener == nil {
		if cfg.Listener, err = net.Listen("tcp", cfg.Listen); err != nil {
			return nil, err
		}
	}
	if err := n.store.Write(replica.Flush().Write); err != nil {
		return nil, err
	}
	replica.Written()
	return replica, nil
}

func (n *Node) recover() (*log.Replica, error) {
	cfg := &n.cfg
	stored, err := n.store.Load()
	if err != nil {
		return nil, err
	}
	replica, err := log.New(log.Config{
		ID: cfg.ID, Founders: cfg.founders(), Algorithm: cfg.Algorithm, Resolve: algorithms.Parse,
		Incarnation: newIncarnation(), Clock: uint64(max(time.Now().UnixNano(), 0)),
	}, stored, n.store.Decisions, n.machine.replay)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", cfg.Dir, err)
	}
	st := replica.Status()
	if !slices.Equal(st.Voters, cfg.founders()) {
		return nil, fmt.Errorf("data directory %s belongs to a cluster of %q, but Peers has %q", cfg.Dir, st.Voters, cfg.founders())
	}
	if st.Algorithm != cfg.Algorithm.Name() {
		cfg.Logger.Warn("the cluster keeps its own algorithm", "running", st.Algorithm, "configured", cfg.Algorithm.Name())
	} else {
		warnIfFragile(cfg.Logger, cfg.Algorithm, len(st.Voters))
	}
	return replica, nil
}

func newIncarnation() log.Incarnation {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return log.Incarnation(binary.BigEndian.Uint64(b[:]) | 1)
}

func (n *Node) connect(st log.Status, startGossip func(gossip.Config) (*gossip.Gossip, error)) (err error) {
	cfg := &n.cfg
	others := map[string][]string{}
	for id, addr := range cfg.Peers {
		others[id] = []string{addr}
	}
	delete(others, cfg.ID)
	n.transport = transport.New(transport.Config{
		Self: st.Self, Listener: cfg.Listener, Cluster: st.Cluster, Peers: others, Logger: cfg.Logger,
		Receive: n.inbox.receive, Down: n.inbox.down, Refused: n.inbox.refused,
	})
	n.gossip, err = startGossip(gossip.Config{
		ID: cfg.ID, Priority: cfg.Priority, Peers: slices.Sorted(maps.Keys(others)), Transport: n.transport,
		FailureTimeout: cfg.FailureTimeout, Hint: n.inbox.hint, Logger: cfg.Logger,
	})
	return err
}

// release closes whatever the node has opened.
func (n *Node) release() error {
	var errs []error
	if n.gossip != nil {
		errs = append(errs, n.gossip.Close())
	}
	if n.transport != nil {
		errs = append(errs, n.transport.Close())
	} else if n.cfg.Listener != nil {
		errs = append(errs, n.cfg.Listener.Close())
	}
	if n.store != nil {
		errs = append(errs, n.store.Close())
	}
	return errors.Join(errs...)
}

// stop begins the shutdown. The first cause is the one that counts.
func (n *Node) stop(cause error) {
	n.stopOnce.Do(func() {
		n.cause = ErrClosed
		if n.failed = cause != nil; n.failed {
			n.cause = fmt.Errorf("%w: %w", ErrClosed, cause)
		}
		close(n.stopping)
	})
}

// Close stops the node and waits until it has let go of its port, its directory
// and the FSM. Calls that are still waiting return [ErrClosed]. It may be
// called more than once.
func (n *Node) Close() error {
	n.stop(nil)
	<-n.done
	return n.closeErr
}

// Done returns a channel that is closed once the node has stopped, through
// Close or by itself after a failed write or a panic in the FSM.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns nil while the node runs. Afterwards it returns an error that
// matches [ErrClosed], and also the failure that stopped the node, if one did.
func (n *Node) Err() error {
	select {
	case <-n.stopping:
		return n.cause
	default:
		return nil
	}
}
