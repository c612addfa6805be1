package raftcompat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/rsm"
)

// Raft is a heardof node with the methods of a *raft.Raft. They mean what raft's do, apart
// from what their comments say. It is safe for concurrent use.
type Raft struct {
	node    *rsm.Node
	fsm     *adapter.Adapter
	logger  *slog.Logger
	id      raft.ServerID
	addr    raft.ServerAddress
	dir     string // empty for a node in memory
	forward bool
	timeout time.Duration // the node's FailureTimeout

	conf     atomic.Pointer[raft.Config]
	reloaded chan struct{}

	term     atomic.Pointer[term] // nil unless this node leads, or did until a moment ago
	leaderCh chan bool
	// changing holds a token while the configuration is being changed or logged.
	changing chan struct{}

	tracker   tracker
	founding  founding
	observers observers

	// ctx ends when the Raft begins to shut down.
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup
	shutdown *future
}

// NewRaft starts a node, in place of raft.NewRaft. A new one waits for
// [Raft.BootstrapCluster], or for a leader to add it. One with data goes on with its cluster.
//
// It uses these fields of conf: LocalID, NotifyCh, ShutdownOnRemove, MaxAppendEntries,
// NoSnapshotRestoreOnStart, and those of snapshots and logging. The node's FailureTimeout is
// the largest of LeaderLeaseTimeout, half the HeartbeatTimeout, and 200 ms. ElectionTimeout only
// bounds a leadership transfer. The others must be valid, and have no effect.
//
// Unlike raft, it applies the stored log to the FSM before it returns.
func NewRaft(conf *raft.Config, fsm raft.FSM, opts Options) (*Raft, error) {
	r, err := open(conf, fsm, &opts)
	if err != nil {
		return nil, fmt.Errorf("raftcompat: %w", err)
	}
	r.look()
	r.workers.Go(r.track)
	r.workers.Go(r.lead)
	r.workers.Go(r.takeSnapshots)
	r.workers.Go(r.observe)
	r.workers.Go(r.finishFounding)
	r.shutdown = start(r.run)
	return r, nil
}

func open(conf *raft.Config, fsm raft.FSM, opts *Options) (*Raft, error) {
	var found directory
	err := validate(conf, fsm, opts)
	if err == nil {
		found, err = inspect(opts.Dir)
	}
	if err != nil {
		if opts.Stream != nil {
			_ = opts.Stream.Close() // the first error is the one that explains
		}
		return nil, err
	}
	cfg := opts.nodeConfig(conf, loggerOf(conf))
	r := &Raft{
		fsm: adapter.New(fsm, conf.MaxAppendEntries), logger: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("node", cfg.ID),
		id: raft.ServerID(cfg.ID), dir: found.path, forward: opts.Forward,
		timeout:  cmp.Or(cfg.FailureTimeout, failureTimeout(conf)),
		reloaded: make(chan struct{}, 1), leaderCh: make(chan bool, 1), changing: make(chan struct{}, 1),
	}
	own := *conf
	r.conf.Store(&own)
	r.observers.wake, r.founding.begun = make(chan struct{}, 1), make(chan struct{})
	r.tracker.member = found.member

	// A directory from a backup belongs to no cluster yet, and the FSM has never held its state.
	r.fsm.SkipRestore(conf.NoSnapshotRestoreOnStart && found.member)
	if r.node, err = rsm.Open(cfg, r.fsm); err != nil {
		return nil, err
	}
	r.fsm.SkipRestore(false)
	r.addr = raft.ServerAddress(r.node.Status().Addr)
	r.ctx, r.cancel = context.WithCancel(context.Background())
	if err := r.resumeFounding(found.servers); err != nil {
		r.cancel()
		return nil, errors.Join(err, r.node.Close())
	}
	return r, nil
}

func validate(conf *raft.Config, fsm raft.FSM, opts *Options) error {
	if conf == nil || fsm == nil {
		return errors.New("NewRaft needs a raft.Config and an FSM, and one is nil")
	}
	return cmp.Or(raft.ValidateConfig(conf), opts.validate())
}

// run ends with the Raft, whether that is shut down or its node stops by itself.
func (r *Raft) run(*future) error {
	select {
	case <-r.ctx.Done():
	case <-r.node.Done():
		r.cancel()
	}
	err := r.node.Close()
	r.workers.Wait()
	return err
}

// Shutdown stops the node. Its future waits until the node has let go of its port, its
// directory and the FSM. A leader first hands over to another voter.
//
// A node also shuts down if its FSM panics or its disk fails. It logs the cause, which
// [rsm.Node.Err] returns too.
func (r *Raft) Shutdown() raft.Future {
	r.cancel()
	return r.shutdown
}

// Node returns the node beneath, for its reads, backups, status and metrics. It is the same
// for the life of the Raft. A command that is proposed through it reaches the FSM as the Data
// of a raft.Log. Do not call its Lead: a term belongs to the Raft.
func (r *Raft) Node() *rsm.Node { return r.node }

// LocalAddr returns the address at which others reach this node, as a raft.Transport does.
func (r *Raft) LocalAddr() raft.ServerAddress { return r.addr }

// ReloadableConfig returns the settings that [Raft.ReloadConfig] takes.
func (r *Raft) ReloadableConfig() raft.ReloadableConfig {
	c := r.conf.Load()
	return raft.ReloadableConfig{
		TrailingLogs: c.TrailingLogs, SnapshotInterval: c.SnapshotInterval, SnapshotThreshold: c.SnapshotThreshold,
		HeartbeatTimeout: c.HeartbeatTimeout, ElectionTimeout: c.ElectionTimeout,
	}
}

// ReloadConfig changes when snapshots are taken. TrailingLogs has no effect, and a running
// node keeps its FailureTimeout; it logs a warning if the new settings ask for another.
func (r *Raft) ReloadConfig(rc raft.ReloadableConfig) error {
	old := r.conf.Load()
	c := *old
	c.TrailingLogs, c.SnapshotInterval, c.SnapshotThreshold = rc.TrailingLogs, rc.SnapshotInterval, rc.SnapshotThreshold
	c.HeartbeatTimeout, c.ElectionTimeout = rc.HeartbeatTimeout, rc.ElectionTimeout
	if err := raft.ValidateConfig(&c); err != nil {
		return err
	}
	if wanted := failureTimeout(&c); wanted != failureTimeout(old) && wanted != r.timeout {
		r.logger.Warn("a running node keeps its failure timeout", "timeout", r.timeout, "wanted", wanted)
	}
	r.conf.Store(&c)
	if c.SnapshotInterval != old.SnapshotInterval {
		offer(r.reloaded, struct{}{})
	}
	return nil
}

// pause waits before another try, and reports whether the Raft still runs.
func (r *Raft) pause() bool {
	select {
	case <-time.After(r.timeout / 4):
		return true
	case <-r.ctx.Done():
		return false
	}
}
