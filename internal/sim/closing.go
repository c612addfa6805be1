package sim

// closeOne stops a node cleanly in the middle of its work, and starts it again later.
func (w *world) closeOne() {
	n := pick(w, w.aCoordinator(), pick(w, w.present()...))
	n.close()
	w.startWithin(n, pick(w, tick, 40*tick))
}

// close stops a node as package rsm does: it awaits the write in flight, and makes a last one.
func (n *node) close() {
	if !n.up() {
		return
	}
	n.tracef("%s closes", n.id)
	n.stats.Closes++
	committed := n.replica.Status().Decided
	if n.unsynced != nil {
		n.persist()
		n.replica.Written()
	}
	n.replica.Close()
	out := n.replica.Flush()
	if out.Err != nil {
		n.stop(out.Err)
		return
	}
	if n.unsynced = out.Write; out.Write != nil {
		n.persist()
	}
	n.closedAt = committed
	n.endLife()
}

// checkReopened requires that a start finds all that had committed before the
// last clean stop, unless the store has rotted since.
func (n *node) checkReopened() {
	if st := n.replica.Status(); st.Decided < n.closedAt && !st.Mending {
		n.violate("durability", "%s closed at slot %d, and opens at %d", n.id, n.closedAt, st.Decided)
	}
}
