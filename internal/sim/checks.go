package sim

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// history is what the whole cluster has done, as no node can see it.
type history struct {
	calm       bool // the faults have ended
	faultyFSM  bool // one has been made to give wrong results
	cluster    log.ClusterID
	epochs     []configuration // by epoch-1
	issued     []issued        // by serial number
	commands   []committed     // by index-1
	slots      []slotHistory   // committed, by slot-1
	keys       keyWindow
	grants     []grant
	plans      []*plan
	misfounded bool // the founders have been given reason to object

	decided map[uint64]decided
	holders map[batchID]rounds.Set // the nodes that have the batch on disk
	said    map[utterance]string
	opened  map[[2]uint64]int // epoch and phase → the life of its coordinator that opened it
}

type issued struct {
	command    string
	key        log.Key
	index      uint64      // zero until committed
	submission *submission // nil unless it has gone through Submit
}

type committed struct {
	data          string
	key           log.Key
	term, current uint64 // its own, and the log's
	fenced        bool
	first         uint64       // the index of the command that it is a retry of, or its own
	expiredAt     uint64       // the index of the command that pushed its key out of the window
	fresh         bool         // it is neither that nor a retry, so state machines are to get it
	state         counterState // after it
	result        []byte
	userResult    []byte
}

type slotHistory struct{ bundles, end uint64 }

type decided struct {
	value rounds.Value
	by    rounds.Set
}

type batchID struct {
	slot  uint64
	value rounds.Value
}

type utterance struct {
	from, to    *node
	slot, round uint64
}

func newHistory(keys int) history {
	return history{
		keys: keyWindow{size: keys}, decided: map[uint64]decided{}, holders: map[batchID]rounds.Set{},
		said: map[utterance]string{}, opened: map[[2]uint64]int{},
	}
}

// issue returns the record of a command, or nil if no client has issued it.
func (h *history) issue(cmd []byte) *issued {
	if len(cmd) < tagSize || serialOf(cmd) >= len(h.issued) {
		return nil
	}
	if from := &h.issued[serialOf(cmd)]; from.command == string(cmd) {
		return from
	}
	return nil
}

func serialOf(cmd []byte) int { return int(binary.BigEndian.Uint32(cmd)) }

func (n *node) bit() rounds.Process { return rounds.Process(n.number) }

func (w *world) checkCluster(n *node, id log.ClusterID) {
	if h := &w.history; h.cluster.IsZero() {
		h.cluster = id
	} else if !id.IsZero() && id != h.cluster {
		w.violate("forming", "%s formed cluster %s beside %s", n.id, id, h.cluster)
	}
}

// checkDecision sees every decision of every instance, even one that a crash
// erases before anything has come of it.
func (w *world) checkDecision(n *node, slot uint64, v rounds.Value) {
	d, known := w.history.decided[slot]
	switch {
	case known && d.value != v && d.by.Has(n.bit()):
		w.violate("irrevocability", "%s decided %s in slot %d, and later %s", n.id, d.value, slot, v)
	case known && d.value != v:
		w.violate("agreement", "%s decided %s in slot %d, where %s decided %s", n.id, v, slot, d.by, d.value)
	case !known && v != rounds.Value{}:
		// Whoever is told of it must find it again after the worst crashes.
		machine := w.recording[slot].machine
		need := machine.Traits().Crashes + 1
		if machine.Traits().Coordinated {
			need = machine.N()/2 + 1
		}
		if holders := w.history.holders[batchID{slot, v}]; holders.Len() < need {
			w.violate("durability", "%s decided slot %d while only %s had synced its batch", n.id, slot, holders)
		}
	}
	w.history.decided[slot] = decided{v, d.by.With(n.bit())}
}

func (w *world) checkWrite(n *node, write *log.Write) {
	for _, b := range write.Batches {
		id := batchID{b.Slot, b.Value}
		w.history.holders[id] = w.history.holders[id].With(n.bit())
		w.forgery.note(b)
	}
	for _, d := range write.Decisions {
		w.checkDecision(n, d.Slot, d.Value)
	}
}

// checkCommit requires that all replicas commit the same commands in each slot,
// that clients issued them, and that none comes twice.
func (w *world) checkCommit(n *node, c log.Commit) {
	if n.checkGiven(c); c.Restore != nil && n.replica != nil {
		w.stats.Installs++
	}
	if c.Read != 0 || c.Capture != nil || c.Restore != nil || c.Stateless {
		return
	}
	h := &w.history
	if c.Slot == 0 || c.Slot > uint64(len(h.slots))+1 {
		w.violate("agreement", "%s committed slot %d before anybody committed the one before", n.id, c.Slot)
	}
	first, end := c.Slot > uint64(len(h.slots)), uint64(0)
	if c.Slot > 1 {
		end = h.slots[c.Slot-2].end
	}
	for _, b := range c.Bundles {
		for index, cmd := range b.Commands() {
			if first {
				w.noteCommand(n, cmd, b.Term)
			}
			if end++; index != end || index > uint64(len(h.commands)) || h.commands[index-1].data != string(cmd.Data) || h.commands[index-1].current != b.Term {
				w.violate("agreement", "%s committed another command at index %d, in slot %d", n.id, index, c.Slot)
			}
		}
	}
	if first {
		h.slots = append(h.slots, slotHistory{bundles: uint64(len(c.Bundles)), end: end})
	} else if end != h.slots[c.Slot-1].end {
		w.violate("agreement", "%s ends slot %d at index %d, others at %d", n.id, c.Slot, end, h.slots[c.Slot-1].end)
	}
}

func (w *world) noteCommand(n *node, cmd log.Command, term uint64) {
	h := &w.history
	from := h.issue(cmd.Data)
	if from == nil || from.key != cmd.Key {
		w.violate("integrity", "%s committed %x, which no client proposed", n.id, cmd.Data)
		return
	}
	index := uint64(len(h.commands)) + 1
	if from.index != 0 {
		w.violate("exactly-once", "command %x was committed at index %d and again at %d", cmd.Data, from.index, index)
	}
	from.index = index
	w.checkOrder(from.submission)
	c := committed{data: string(cmd.Data), key: cmd.Key, term: cmd.Term, current: term, first: h.firstWith(cmd.Key)}
	if c.fenced = c.first == 0 && c.term != 0 && c.term != term; c.first == 0 && !c.fenced {
		c.first = h.enterKey(cmd.Key, index)
	}
	if index > 1 {
		c.state = h.commands[index-2].state
	}
	if c.fresh = c.first == index; c.fresh {
		c.state = c.state.after(index, cmd.Data)
		c.result = c.state.result()
	} else if !c.fenced {
		c.result = h.commands[c.first-1].result
	}
	h.commands = append(h.commands, c)
	w.checkFenced(index, term)
}

// checkSend holds a replica to what it has said before, across restarts.
func (w *world) checkSend(from, to *node, m *log.Message) {
	h := &w.history
	if b := m.Beat; b != nil && b.Stateless { // its runtime sees no commits
		from.reached = max(from.reached, b.Decided)
	}
	if from.store.rolledBack {
		return // it says what it likes, and nobody may listen
	}
	switch m.Kind {
	case log.KindBatch:
		w.forgery.note(log.Batch{Slot: m.Slot, Value: m.Value, Data: m.Data})
	case log.KindPrepare:
		if life, ok := h.opened[[2]uint64{m.Epoch, m.Phase}]; ok && life != from.lives {
			w.violate("one voice", "%s opened phase %d again after a restart", from.id, m.Phase)
		}
		h.opened[[2]uint64{m.Epoch, m.Phase}] = from.lives
	case log.KindRound:
		u := utterance{from, to, m.Slot, m.Round}
		if earlier, ok := h.said[u]; ok && earlier != string(m.Body) {
			w.violate("one voice", "%s told %s two things in round %d of slot %d", from.id, to.id, m.Round, m.Slot)
		}
		h.said[u] = string(m.Body)
		w.recording[m.Slot].of[from].reveal(m.Round)
	}
}

// countRepeats counts the slots that had a batch but committed nothing.
func (w *world) countRepeats() {
	for i, s := range slices.All(w.history.slots) {
		if s.bundles == 0 && w.history.decided[uint64(i+1)].value != (rounds.Value{}) {
			w.stats.Repeats++
		}
	}
}

// checkReady requires that a node which first turns ready is a member in force,
// and holds all that had committed before it started.
func (n *node) checkReady() {
	if n.wasReady {
		return
	}
	st := n.replica.Status()
	if n.wasReady = st.Ready; st.Ready && !n.store.rolledBack && ((n.machine.Index() < n.owed && !st.Stateless) || !n.history.epochs[st.Epoch-1].has(st.Self)) {
		n.violate("readiness", "%s is ready at index %d of %d, in epoch %d of %d", n.id, n.machine.Index(), n.owed, st.Epoch, st.Configuration.Epoch)
	}
}

func (n *node) checkStaysDiverged() {
	_, err := log.New(log.Config{ID: n.id, Resolve: n.resolve}, n.load(), n.store.history, func(log.Commit) error { return nil })
	if !errors.Is(err, log.ErrDiverged) {
		n.violate("standing", "%s has diverged, and opens again with %v", n.id, err)
	}
}
