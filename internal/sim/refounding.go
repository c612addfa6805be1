package sim

import (
	"bytes"
	"io"
	"slices"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// refound ends the cluster, and founds another on a backup or on what a survivor
// holds. The new one must go on from that state, index and table of keys.
func (w *world) refound(voters []*node) {
	w.backup = pick(w, w.backUp, w.loseQuorum, w.loseQuorum)(voters)
	index, err := execute.ImageIndex(bytes.NewReader(w.backup))
	if err != nil || index != uint64(len(w.history.commands)) {
		w.violate("recovery", "the backup should end at index %d, and says %d: %v", len(w.history.commands), index, err)
	}
	w.tracef("a new cluster is founded at index %d", index)
	old := w.history
	w.history, w.recording, w.forgery, w.events = newHistory(old.keys.size), recording{}, newForgery(), nil
	h := &w.history
	h.issued, h.commands, h.keys, h.slots = old.issued, old.commands, old.keys, []slotHistory{{end: index}}
	joiners := 0
	if _, err := log.Check(w.Algorithm, 1); err == nil && w.chance(0.3) {
		w.Nodes, w.Witnesses, joiners = 1, 0, min(w.Nodes-1, 2)
	}
	w.Algorithm = w.anAlgorithm()
	w.newFounders()
	for range joiners {
		w.joinOne()
	}
	if w.survive(); w.history.cluster == old.cluster {
		w.violate("recovery", "the new cluster has the ID of the old one, %s", old.cluster)
	}
}

// anAlgorithm returns one that the founders can run.
func (w *world) anAlgorithm() rounds.Algorithm {
	return pick(w, slices.DeleteFunc(append([]rounds.Algorithm{w.Algorithm}, w.Switches...), func(a rounds.Algorithm) bool {
		m, err := log.Check(a, w.Nodes)
		return err != nil || w.Witnesses >= w.Nodes-m.Traits().Crashes
	})...)
}

// backUp takes a backup while clients work, as package rsm does, and ends the cluster.
func (w *world) backUp(voters []*node) []byte {
	n := pick(w, voters...)
	w.runClients(w.now + 10*tick)
	w.runFor(w.upTo(10 * tick))
	acknowledged, ticket := len(w.history.commands), n.ask(log.Request{Kind: log.Capture})
	n.later(0, func() {})
	if !w.runUntil(patience, func() bool { _, open := n.requests[ticket]; return !open }) {
		w.violate("progress", "%v after %s was asked for a backup:%s", patience, n.id, w.describe())
	}
	s := n.load().Snapshot
	file, err := n.store.OpenSnapshot(s)
	n.must(err)
	image, err := io.ReadAll(io.NewSectionReader(file, 0, s.Size))
	n.must(err)
	w.endCluster(s.Slot)
	if len(w.history.commands) < acknowledged {
		w.violate("recovery", "%s's backup ends at index %d, but %d had committed before it began", n.id, len(w.history.commands), acknowledged)
	}
	w.stats.Backups++
	return image
}

// loseQuorum destroys all but one or two voters while clients work, and recovers from one.
func (w *world) loseQuorum(voters []*node) []byte {
	w.weather.loss = pick(w, 0, 0.1)
	w.runClients(w.now + 10*tick)
	w.runFor(w.upTo(10 * tick))
	n, other := pick(w, voters...), pick(w, voters...)
	for _, lost := range w.nodes {
		if lost != n && lost != other {
			lost.retire()
		}
	}
	// With α > 0, the word of one peer settles nothing.
	if n != other && w.history.latest().Corruptions == 0 && w.chance(0.3) {
		w.runFor(10 * tick) // in which the clients stop
		if !w.runUntil(patience, func() bool { return n.machine.Index() == other.machine.Index() }) {
			w.violate("recovery", "two survivors have not caught each other up in %v:%s", patience, w.describe())
		}
		n.close()
	}
	n.crash()
	w.stats.Recoveries++
	return n.salvage()
}

// salvage does what rsm.Recover does. The backup must hold every committed slot
// that the survivor had stored or voted for; after those, any commands of clients, once.
func (n *node) salvage() []byte {
	n.saved = nil
	n.beginLife()
	stored := n.load()
	owed := stored.Decided
	for owed < uint64(len(n.history.slots)) && n.votedForDecision(&stored, owed+1) {
		owed++
	}
	replica, err := log.New(log.Config{ID: n.id, Resolve: n.resolve}, stored, n.store.Decisions, n.replayCommit)
	n.must(err)
	confirmed := n.machine.Index()
	n.endCluster(owed)
	for _, c := range replica.Salvage() {
		n.must(n.replayCommit(c))
	}
	if index := n.machine.Index(); index < uint64(len(n.history.commands)) {
		n.violate("recovery", "%s had stored or voted for the commands up to index %d, but its backup ends at %d", n.id, len(n.history.commands), index)
	}
	n.stats.Salvaged += int(n.machine.Index() - confirmed)
	image, err := n.machine.Image()
	n.must(err)
	var backup bytes.Buffer
	n.must(image.Write(&backup))
	return backup.Bytes()
}

// votedForDecision reports whether the store has a vote in a slot, and names no batch there but the decided one.
func (w *world) votedForDecision(stored *log.Stored, slot uint64) bool {
	batches := slices.DeleteFunc(slices.Clone(stored.Batches), func(b log.Batch) bool { return b.Slot != slot })
	return len(batches) == 1 && batches[0].Value == w.history.decided[slot].value &&
		slices.ContainsFunc(stored.Votes, func(v log.Vote) bool { return v.Slot == slot })
}

// endCluster reviews the cluster, and takes the commands after a slot out of its history, as they are lost.
func (w *world) endCluster(slot uint64) {
	w.review()
	h := &w.history
	kept := h.commands[:h.slots[slot-1].end]
	h.slots, h.commands, h.keys = h.slots[:slot], nil, keyWindow{size: h.keys.size}
	for i := range h.issued {
		h.issued[i].index, h.issued[i].submission = 0, nil
	}
	h.grants = nil
	for i, c := range kept {
		w.noteCommand(w.nodes[0], log.Command{Key: c.key, Data: []byte(c.data), Term: c.term}, c.current)
		h.commands[i].userResult = c.userResult
	}
}

// restoreBackup does to an empty directory what rsm.RestoreBackup does.
func (n *node) restoreBackup() {
	index, err := execute.ImageIndex(bytes.NewReader(n.backup))
	n.must(err)
	file, err := n.store.CreateSnapshot(log.Seed(index))
	n.must(err)
	_, err = file.Write(n.backup)
	n.must(err)
	s, err := file.Commit()
	n.must(err)
	n.must(n.store.record(&log.Write{Number: 1, Snapshot: &s, Retired: s.Slot, Compacted: s.Slot}))
}
