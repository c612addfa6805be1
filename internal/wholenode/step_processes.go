package wholenode

func (w *world) stopOne() bool {
	m := w.victim()
	if m.down() {
		return false
	}
	w.stop(m)
	return true
}

// restartSome stops any number of members, and starts all that are down or only some.
func (w *world) restartSome() bool {
	for _, m := range w.some(w.members) {
		w.stop(m)
		w.linger(1)
	}
	w.linger(4)
	down := those(w.members, (*member).down)
	for _, m := range pick(w.dice, shuffled(w.dice, down), w.some(down)) {
		w.start(m)
		w.linger(1)
	}
	return true
}

func (w *world) hangDisk() bool { return w.hang(w.victim()) }

func (w *world) hang(m *member) bool {
	if w.onDisk || !m.works() {
		return false
	}
	w.trace.act("the disk of %s hangs", m.id)
	m.process.mount.hang()
	return true
}

// useSpare stops as many voters as one member says that the cluster can spare.
// It heals the network first, as Spare does not say which links a failure takes along.
func (w *world) useSpare() bool {
	w.heal()
	if len(w.mustServe()) == 0 {
		return false
	}
	if m := w.victim(); w.chance(0.3) && len(those(w.voters(), (*member).works, (*member).intact)) > w.quorum() {
		w.hang(m)
	}
	// A write shows a hanging disk to its node, and the wait lets the others hear of it.
	w.expectService()
	w.sleep(6 * w.timeout)
	witness := pick(w.dice, w.mustServe()...)
	spare := witness.process.node.Status().Spare
	w.trace.act("%s says that %d voters are spare", witness.id, spare)
	working := shuffled(w.dice, those(w.voters(), (*member).works))
	if spare > len(working)-w.quorum() {
		w.giveUp(Spare, "%s says that %d voters are spare, but only %v work, and a quorum is %d", witness.id, spare, working, w.quorum())
	}
	for _, m := range working[:max(spare, 0)] {
		w.stop(m)
	}
	w.demand(Spare, w.patience(), those(w.members, (*member).works)...)
	return true
}
