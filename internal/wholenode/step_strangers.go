package wholenode

import (
	"context"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

func (w *world) startStranger(host *memnet.Host, dir *directory, cfg rsm.Config) *process {
	p, err := w.launch(stranger, host, dir, cfg)
	if err != nil {
		w.giveUp(RightCluster, "%s does not open on an empty directory: %v", cfg.ID, err)
	}
	return p
}

func (w *world) inOurCluster(p *process) bool {
	id := p.node.Status().Cluster
	return id != "" && w.isOurs(id)
}

// reuseAddress gives a member's name and address to an empty node of another
// cluster, while the old members go on dialling it. The member's own directory stays intact.
func (w *world) reuseAddress() bool {
	// A node that still looks for its cluster by Join would be told to enter the other one.
	if slices.ContainsFunc(w.members, func(m *member) bool { return m.dir.finds == byJoin && m.up() && m.process.node.Status().Cluster == "" }) {
		w.settle()
	}
	m, x, y := w.victim(), w.network.AddHost(), w.network.AddHost()
	w.stop(m)
	own := rsm.Config{ID: m.id, Peers: map[string]string{m.id: m.host.Addr(port), "x": x.Addr(port), "y": y.Addr(port)}}
	fellows := map[*memnet.Host]rsm.Config{x: {ID: "x", Peers: own.Peers}, y: {ID: "y", Peers: own.Peers}}
	switch w.IntN(4) {
	case 0: // the other founders are not up yet
		fellows = nil
	case 1: // one name in Peers is an old member's
		old := pick(w.dice, w.others(m)...)
		own.Peers[old.id], fellows = old.host.Addr(port), nil
	case 2: // it is to join a cluster of one
		own = rsm.Config{ID: m.id, Join: []string{x.Addr(port)}}
		fellows = map[*memnet.Host]rsm.Config{x: {ID: "x", Peers: map[string]string{"x": x.Addr(port)}}}
	}
	p := w.startStranger(m.host, w.emptyDirectory(byJoin), own)
	strangers := []*process{p}
	for _, host := range []*memnet.Host{x, y} {
		if cfg, runs := fellows[host]; runs {
			w.linger(2)
			strangers = append(strangers, w.startStranger(host, w.emptyDirectory(byJoin), cfg))
		}
	}
	if w.await(300*time.Millisecond+5*w.timeout, func() bool { return w.inOurCluster(p) }) {
		w.giveUp(RightCluster, "%s has entered the old cluster, with the Peers %v and Join %v", m.id, own.Peers, own.Join)
	}
	for _, s := range strangers {
		w.halt(s, shutDown)
	}
	w.start(m)
	return true
}

// soleFounder returns the cluster's only founder, if the others could readmit it.
func (w *world) soleFounder() *member {
	if m := w.members[0]; w.founders == 1 && m.founder && w.quorum() < len(w.voters()) {
		return m
	}
	return nil
}

// emptySoleFounder starts it as it was first started. Only the members' redials
// tell it that its cluster exists, and those come seldom once it has been down a while.
func (w *world) emptySoleFounder() bool {
	m := w.soleFounder()
	if m == nil {
		return false
	}
	w.settle()
	w.trace.act("wipe %s", m.id)
	w.exchange(m, w.emptyDirectory(byFounders))
	w.sleep(w.upTo(time.Second))
	w.start(m)
	// A fault before it has met its cluster would make it found another.
	w.settle()
	return true
}

// startSoleFounderFirst lets it found a second cluster while the members of the
// first are down. That must end when they return.
func (w *world) startSoleFounderFirst() bool {
	m := w.soleFounder()
	if m == nil {
		return false
	}
	w.settle()
	for _, other := range shuffled(w.dice, w.members) {
		w.stop(other)
	}
	w.exchange(m, w.emptyDirectory(byFounders))
	p := w.startStranger(m.host, m.dir, w.settings(m, byFounders, m.host))
	ctx, cancel := context.WithTimeout(w.ctx, w.patience())
	defer cancel()
	err := p.node.WaitReady(ctx)
	commits := w.chance(0.5)
	if err == nil && commits {
		// It is a command of the history, so that it shows if it reaches the first cluster.
		c := w.history.newCommand()
		w.history.failed(p.name, c, rsm.ErrNotApplied)
		_, err = p.node.Propose(ctx, encode(uint64(c)))
	}
	if err != nil {
		w.giveUp(Serves, "%s does not found a cluster by itself: %v", m.id, err)
	}
	for _, other := range w.others(m) {
		w.start(other)
	}
	mayRejoin := w.onDisk && !commits
	if !w.await(w.patience(), func() bool { return p.node.Err() != nil || mayRejoin && w.inOurCluster(p) }) {
		w.giveUp(OneCluster, "%s goes on in a second cluster, though the members of the first dial it", m.id)
	}
	if err := p.node.Err(); err != nil {
		if mayRejoin {
			w.violate(ComesBack, "%s had committed nothing, but stops rather than rejoin: %v", m.id, err)
		}
		m.dir = w.emptyDirectory(byJoin)
	}
	w.halt(p, shutDown)
	w.start(m)
	w.settle()
	return true
}

// emptyPinnedFounders starts every founder on an empty volume while the other
// members are down. Only the pin keeps them from founding a second cluster.
func (w *world) emptyPinnedFounders() bool {
	founders := those(w.members, func(m *member) bool { return m.founder })
	if len(founders) < w.founders {
		return false
	}
	w.settle()
	cluster := w.members[0].process.node.Status().Cluster
	for _, m := range shuffled(w.dice, w.members) {
		w.stop(m)
	}
	var pinned []*process
	for _, m := range founders {
		cfg := w.settings(m, byFounders, m.host)
		cfg.Cluster = cluster
		pinned = append(pinned, w.startVisitor(m.host, w.emptyDirectory(byFounders), cfg))
	}
	w.sleep(time.Second + 4*w.timeout)
	for _, p := range pinned {
		w.halt(p, shutDown)
	}
	w.startAll()
	return true
}
