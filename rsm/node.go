// Package rsm is an embeddable replicated state machine.
//
// Give each node a data directory, the same list of peers and your [FSM]. A
// command passed to [Node.Propose] on any node is then applied once, in the
// same order, on all of them, and survives the loss of any minority that the
// algorithm tolerates.
package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport/gossip"
)

// Node is one running member of a cluster. It is safe for concurrent use.
type Node struct {
	cfg     Config
	home    string                     // where it runs
	group   *group                     // nil for a lone node
	lost    *atomic.Pointer[lostHosts] // the host's
	shelf   shelf
	store   storage.Store
	network network

	inbox       inbox
	waiting     waitingRoom
	submissions submissions
	leadership  leadership
	readers     readers
	machine     *applier
	unapplied   share // of the host's budget, for commits that wait for the FSM
	noFSM       bool
	view        view
	// Only the loop touches these. Past has the counts of the loops before it.
	counts, past counts
	hint         []string
	summons      summons
	// hadCluster says that the store follows one which belonged to a cluster. Emptied says
	// that this start has given that one up after a removal.
	hadCluster, emptied bool

	// served says that the node has been a working member since it was opened.
	served atomic.Bool
	// sleeping says that a group has no timer running.
	sleeping atomic.Bool

	// ctx ends when the node begins to stop. Its cause matches ErrClosed.
	ctx       context.Context
	cancel    context.CancelCauseFunc
	closing   chan struct{} // closed by Close
	leaving   atomic.Bool   // the same, where the loop looks anyway
	closeOnce sync.Once
	done      chan struct{} // closed when the node has stopped
	closeErr  error         // set before done is closed
}

// Open starts a node. It does not wait for peers: a new cluster forms by itself
// once all its founders are up, and a node with an empty directory joins its
// cluster, or takes its old place there, as soon as it can.
//
// Pass an FSM in its initial state, or a [DurableFSM] as it was left. Open
// applies to it what the data directory holds before it returns. A
// [Config.Witness] needs none.
//
// Open takes the directory and the port, and checks the stored data, before it
// changes the FSM. So after most errors the same FSM may be passed again. If it
// has been changed, the error says so, and only a DurableFSM may be: any other
// would get the same commands twice. A loop that retries does best to make a new
// FSM each time.
func Open(cfg Config, fsm FSM) (*Node, error) {
	return open(cfg, fsm, gossip.Start)
}

func open(cfg Config, fsm FSM, startGossip gossipStarter) (*Node, error) {
	n := newNode(cfg.withDefaults())
	l, err := n.prepare(fsm)
	if err == nil {
		err = n.connect(l.replica, startGossip)
	}
	if err != nil {
		return nil, fmt.Errorf("open node %q: %w", cfg.ID, n.abandon(fsm, err))
	}
	l.publish()
	n.run(l)
	return n, nil
}

func newNode(cfg Config) *Node {
	n := &Node{cfg: cfg, store: cfg.Store, closing: make(chan struct{}), done: make(chan struct{})}
	n.ctx, n.cancel = context.WithCancelCause(context.Background())
	n.inbox.init(n.ctx.Done())
	n.leadership.awaitNext()
	return n
}

// abandon ends a node that has failed to open, and completes the error.
func (n *Node) abandon(fsm FSM, err error) error {
	n.stop(err)
	_ = n.release() // the first error is the one that explains
	if _, durable := fsm.(DurableFSM); !durable && n.machine != nil && n.machine.used {
		return fmt.Errorf("%w; the FSM has been given stored data, so pass a new one to the next Open", err)
	}
	return err
}

func (n *Node) takeFSM(fsm FSM) (err error) {
	if n.noFSM = fsm == nil; n.noFSM && !n.cfg.Witness {
		return errors.New("the FSM is nil, and the node is no Witness")
	}
	n.machine, err = newApplier(fsm)
	return err
}

// prepare takes the directory and the port, and recovers what the store holds.
func (n *Node) prepare(fsm FSM) (l *loop, err error) {
	if err := n.takeFSM(fsm); err != nil {
		return nil, err
	}
	if err := n.cfg.validate(); err != nil {
		return nil, err
	}
	n.home = n.cfg.home()
	if err := n.cfg.resolveDir(); err != nil {
		return nil, err
	}
	n.shelf, n.network.certificate = directory(n.cfg.Dir), new(atomic.Pointer[certificateCheck])
	stored, damage := n.load()
	if damage != nil && !errors.Is(damage, ErrDamaged) {
		return nil, damage
	}
	if n.network.ownListener, err = n.cfg.listen(); err != nil {
		return nil, err
	}
	if l, err = n.recover(stored, damage); err != nil {
		return nil, err
	}
	return l, l.begin()
}

// run sets a loop going.
func (n *Node) run(l *loop) {
	if n.group != nil {
		n.inbox.crew.add(l)
	} else {
		go l.serve()
	}
}

// follow winds up a loop whose life is over. After a repair the next begins, and otherwise the node stops.
func (n *Node) follow(ended *loop) {
	var next *loop
	err := ended.end()
	if n.Err() == nil && n.survives(err) {
		next, err = n.succeed(ended, err)
	}
	if next == nil {
		n.expire(err)
	} else {
		n.run(next)
	}
}

// expire ends a node whose last loop has ended.
func (n *Node) expire(err error) {
	if n.stop(err); err != nil {
		n.cfg.Logger.Error("the node stops", "error", err)
	}
	n.closeErr = errors.Join(n.closeErr, n.release())
	n.view.close(err)
	n.readers.calls.Wait()
	n.machine.retire(n.Err())
	if n.group != nil {
		n.leaveHost(err)
	}
	close(n.done)
}

// release closes whatever the node has opened.
func (n *Node) release() error {
	err := n.disconnect()
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}

// stop begins the shutdown. The first cause is the one that counts.
func (n *Node) stop(cause error) {
	n.cancel(stopped(cause))
	n.barCommands(n.Err())
	n.refuseCommands(n.Err())
	n.readers.close(n.Err())
	n.inbox.mail.close()
	n.inbox.poke()
}

// stopped returns an error that matches ErrClosed and the cause, and says each once.
func stopped(cause error) error {
	if cause == nil || errors.Is(cause, ErrClosed) {
		return cmp.Or(cause, ErrClosed)
	}
	return fmt.Errorf("%w: %w", ErrClosed, cause)
}

// Close stops the node and waits until it has let go of its port, its directory
// and the FSM. It may be called more than once.
//
// The node refuses new calls at once. If it is the coordinator it hands over, and
// it lets the calls that are under way finish. Close waits at most twice the
// FailureTimeout for those two things, and the calls that are left fail with
// [ErrClosed]. It then waits, however long, for any method of the FSM or read
// function that is running.
//
// So Close cannot finish inside one of those. There it returns an error at once,
// and the node stops when the function has returned.
func (n *Node) Close() error {
	n.beginClosing()
	if who := n.machine.insideAt(currentStack()); who != "" {
		return fmt.Errorf("the node cannot finish closing inside %s, and stops once that has returned", who)
	}
	for pause := n.stallLimit(); ; pause = max(pause, remindEvery) {
		select {
		case <-n.done:
			return n.closeErr
		case <-time.After(pause):
		}
		if who := n.machine.busy(); who != "" {
			n.cfg.Logger.Warn("Close is waiting", "for", who)
		}
	}
}

func (n *Node) beginClosing() {
	n.closeOnce.Do(func() {
		n.barCommands(ErrClosed)
		close(n.closing)
		n.leaving.Store(true)
		n.inbox.poke()
	})
}

// refusal returns why the node takes no new calls, or nil.
func (n *Node) refusal() error {
	select {
	case <-n.closing:
		return cmp.Or(n.Err(), ErrClosed)
	default:
		return n.Err()
	}
}

// Done returns a channel that is closed once the node has stopped, through
// Close or by itself. No method of the FSM or read function runs after that.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns nil while the node runs. Afterwards it returns an error that
// matches [ErrClosed], and also what stopped the node, if Close did not: a
// failed write to the log, a panic in the FSM, [ErrRemoved], [ErrDuplicate],
// [ErrDiverged] or [ErrDamaged]. docs/guarantees.md lists every cause.
func (n *Node) Err() error { return context.Cause(n.ctx) }
