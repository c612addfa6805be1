package wholenode

import "github.com/heardof/heardof/rsm"

// outdate makes every copy so far an old one in the eyes of every member. A copy
// that only peers who know no better meet can lose commands, and nothing prevents that.
func (w *world) outdate() {
	w.demand(Serves, w.patience(), w.one())
	// Peers store what they have heard every two timeouts.
	w.sleep(3 * w.timeout)
}

// restoreOldCopy puts an old copy, or a directory that was displaced, in a member's place.
func (w *world) restoreOldCopy() bool {
	if w.quorum() == len(w.voters()) {
		return false
	}
	w.settle()
	m := w.one(func(m *member) bool { return len(m.shelf) > 0 })
	if m == nil {
		m = w.victim()
		if w.chance(0.3) {
			w.stop(m)
		}
		m.shelf = append(m.shelf, w.copyOf(m))
		w.settle()
	}
	w.outdate()
	old := m.shelf[0]
	m.shelf = m.shelf[1:]
	w.restore(m, old)
	return true
}

// restoreAmongLaggards tempts an old copy to form a quorum with members that knew
// its original better, but that lack the last commands as it does.
func (w *world) restoreAmongLaggards() bool {
	spare := len(w.voters()) - w.quorum()
	if spare == 0 {
		return false
	}
	w.settle()
	// With few writes since the copy, a few restarts make as many.
	w.quiet.Store(w.chance(0.7))
	defer w.quiet.Store(false)
	w.linger(3)
	voters := shuffled(w.dice, w.voters())
	m, laggards, ahead := voters[0], voters[1:1+spare], voters[1+spare:]
	old := w.copyOf(m)
	w.outdate()
	for _, laggard := range laggards {
		w.stop(laggard)
	}
	w.demand(Serves, w.patience(), m)
	for _, other := range ahead {
		w.stop(other)
	}
	w.restore(m, old)
	for _, laggard := range laggards {
		w.start(laggard)
	}
	w.quiet.Store(false)
	w.sleep(6 * w.timeout)
	w.startAll()
	return true
}

// restore starts m on an old directory, perhaps after some starts of that where it reaches nobody.
func (w *world) restore(m *member, old *directory) {
	w.trace.act("restore an old directory of %s", m.id)
	w.exchange(m, old)
	nowhere := w.network.AddHost()
	for _, other := range w.members {
		w.cut(nowhere, other.host)
		w.cut(other.host, nowhere)
	}
	for range pick(w.dice, 0, 0, 1, 2, 3, 8) {
		p := w.startVisitor(nowhere, old, w.settings(m, old.finds, nowhere))
		w.linger(1)
		w.halt(p, pick(w.dice, shutDown, killed))
	}
	w.start(m)
}

// openClones looks into copies of running members, one at a time, on other hosts
// and with other Peers. The copies still find the cluster by the addresses that they
// have stored. Then the originals restart, which is when a grudge would show.
func (w *world) openClones() bool {
	w.settle()
	w.quiet.Store(w.chance(0.4))
	defer w.quiet.Store(false)
	w.linger(3)
	originals := shuffled(w.dice, w.members)[:1+w.IntN(2)]
	var clones []*directory
	for _, m := range originals {
		clones = append(clones, w.copyOf(m))
	}
	w.linger(4)
	for i, m := range originals {
		host := w.network.AddHost()
		cfg := rsm.Config{ID: m.id, Peers: map[string]string{m.id: host.Addr(port)}}
		if w.chance(0.7) {
			for _, other := range w.others(m) {
				cfg.Peers[other.id] = w.network.AddHost().Addr(port)
			}
		}
		p := w.startRival(host, clones[i], cfg)
		w.sleep(w.upTo(5 * w.timeout))
		w.halt(p, pick(w.dice, shutDown, killed, poweredOff))
	}
	w.linger(3)
	for _, m := range originals {
		w.stop(m)
		w.start(m)
	}
	return true
}
