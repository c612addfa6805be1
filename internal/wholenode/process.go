package wholenode

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

// part is what a process is to the cluster, which decides what it may do.
type part string

const (
	// A holder is the one process that the operator runs as a member.
	holder part = "member"
	// A visitor runs for a moment in the place of a member that is down. It may get that place.
	visitor part = "visitor"
	// A rival runs beside the holder of its ID, and must never serve.
	rival part = "rival"
	// A stranger is set up for another cluster. Its commands are not in the history.
	stranger part = "stranger"
	// A leftover is what a host still has of a group that is deleted, or has removed it. It must end by itself.
	leftover part = "leftover"
)

// ending is a way to end a process.
type ending string

const (
	shutDown   ending = "close"
	killed     ending = "kill"
	poweredOff ending = "power off"
)

// process is one start of a node.
type process struct {
	name    string
	part    part
	replica bool
	node    *rsm.Node
	state   *list
	meta    map[string]string
	dir     *directory
	mount   *mount // nil with a real directory
	host    *memnet.Host
	sockets *memnet.Process
	// floor is what had been acknowledged when it started.
	floor uint64
	// repairs are those that it made before its directory was intact.
	repairs uint64
	// submitting is held from numbering a command until it is submitted. The history's lock guards
	// lastInOrder, the latest such command that has been applied.
	submitting  sync.Mutex
	lastInOrder command
	// ready is closed when it is first ready.
	ready chan struct{}
	// wanted ends when the operator begins to stop it.
	wanted  context.Context
	dismiss context.CancelFunc
	watched chan struct{} // closed when its watcher has ended
}

func (w *world) newProcess(as part, name string, replica bool, dir *directory) *process {
	p := &process{
		name: name, part: as, replica: replica, dir: dir,
		state: &list{report: func(uint64, command) {}}, floor: w.history.floor(),
		ready: make(chan struct{}), watched: make(chan struct{}),
	}
	if as != holder {
		p.name += "(" + string(as) + ")"
	}
	if as != stranger {
		p.state.report = func(position uint64, stamped command) { w.holds(p, position, stamped) }
	}
	return p
}

// enlist hands a process whose node is open to the clients and to a watcher.
func (w *world) enlist(p *process) {
	p.wanted, p.dismiss = context.WithCancel(w.ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.processes = append(w.processes, p)
	go w.watch(p)
}

// unwatch lets p stop without blame.
func (p *process) unwatch() {
	p.dismiss()
	<-p.watched
}

// retire closes the node of a process that is not watched any more.
func (w *world) retire(p *process, how ending) {
	if err := p.node.Close(); err != nil && how == shutDown && p.dir.intact.Load() {
		w.violate(Intact, "%s does not close: %v", p.name, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.processes = slices.DeleteFunc(w.processes, func(q *process) bool { return q == p })
}

// launch opens a lone node. Of cfg it needs the ID and where to find the cluster.
func (w *world) launch(as part, host *memnet.Host, dir *directory, cfg rsm.Config) (*process, error) {
	p := w.newProcess(as, cfg.ID, cfg.NonVoter, dir)
	p.host, p.sockets = host, host.Start()
	w.trace.act("start %s at %s, intact %t, Peers %v, Join %v", p.name, host.Addr(port), dir.intact.Load(), cfg.Peers, cfg.Join)
	cfg.Listener, cfg.Dial, cfg.Insecure = must(p.sockets.Listen(port)), p.sockets.Dial, true
	cfg.Algorithm, cfg.FailureTimeout, cfg.SnapshotCommands = w.algorithm, w.timeout, w.snapshotEvery
	p.meta = map[string]string{"started": time.Since(w.trace.began).String()}
	cfg.Meta, cfg.RemoveAfter = p.meta, w.removeAfter
	if cfg.NonVoter = cfg.NonVoter && len(cfg.Join) > 0; w.result.Seed%4 == 0 {
		cfg.AllowJoin = w.wary()
	}
	cfg.Logger = slog.New(nodeLog{&w.trace, p.name})
	if cfg.Dir = dir.path; dir.volume != nil {
		stored := must(dir.volume.Load())
		p.mount = &mount{
			volume: dir.volume, syncTime: w.syncTime, crashed: make(chan struct{}),
			placed: placeOf(&stored.Identity), lostPlace: func() { w.checkLostPlace(p) },
		}
		p.mount.shortages.Store(w.shortages)
		cfg.Store = p.mount
	}
	var err error
	if p.node, err = rsm.Open(cfg, p.state); err != nil {
		p.sockets.Kill()
		return nil, err
	}
	w.enlist(p)
	return p, nil
}

// halt returns when p has let go of its directory. A real directory is closed
// in good order however the process ends; only its peers see a crash.
func (w *world) halt(p *process, how ending) {
	if how == shutDown && p.mount != nil && p.mount.hanging() != nil {
		how = killed // Close would wait for the disk
	}
	if w.ctx.Err() == nil {
		w.trace.act("%s %s", how, p.name)
	}
	p.unwatch()
	w.checkKept(p)
	if how == poweredOff {
		p.host.Vanish()
	}
	if how != shutDown {
		p.sockets.Kill()
		if p.mount != nil {
			close(p.mount.crashed)
		}
	}
	w.retire(p, how)
	p.sockets.Kill()
}

func (p *process) describe() string {
	st := p.node.Status()
	text := fmt.Sprintf("%s: intact %t, ready %t, spare %d, coordinator %q, applied %d, cluster %.4s, members",
		p.name, p.dir.intact.Load(), st.Ready, st.Spare, st.Coordinator, st.Applied, st.Cluster)
	for _, m := range st.Members {
		switch text += " " + m.ID; {
		case m.Joining:
			text += "(joining)"
		case !m.Reachable:
			text += "(unreachable)"
		}
	}
	return fmt.Sprintf("%s, problem %v, error %v", text, st.Problem, p.node.Err())
}
