package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"slices"

	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/internal/term"
	"github.com/heardof/heardof/log"
)

// counter is the simulator's state machine. Its state is a hash of all the
// commands that it got, which it holds against the history at every step.
type counter struct {
	node *node
	counterState
	past   []counterState // what a crash may take an FSM with its own disk back to
	user   FSM
	faulty bool // its results are wrong
}

type counterState struct{ Last, Hash uint64 }

func (s counterState) after(index uint64, cmd []byte) counterState {
	h := fnv.New64a()
	_, _ = h.Write(binary.BigEndian.AppendUint64(nil, s.Hash))
	_, _ = h.Write(cmd)
	return counterState{index, h.Sum64()}
}

func (s counterState) result() []byte { return binary.BigEndian.AppendUint64(nil, s.Hash) }

type (
	durableCounter struct{ *counter }
	batchCounter   struct{ durableCounter }
	hashedCounter  struct{ *counter }
)

func (c durableCounter) AppliedIndex() uint64 { return c.Last }
func (c hashedCounter) StateHash() uint64     { return c.Hash }

func (c batchCounter) ApplyBatch(indexes []uint64, cmds [][]byte) (results [][]byte) {
	for i, cmd := range cmds {
		results = append(results, c.Apply(indexes[i], cmd))
	}
	return results
}

// fsmKind is which of the optional interfaces a run's state machines have.
type fsmKind int

const (
	plainFSM fsmKind = iota
	hashedFSM
	durableFSM
	batchFSM
)

// newMachine takes over the machine of the directory before, if this one has inherited it.
func (n *node) newMachine() *execute.Machine {
	if old := n.inherited; old != nil {
		n.inherited, n.fsm, old.fsm.node = nil, old.fsm, n
		old.machine.Rewind()
		if n.fsm.Last > 0 {
			n.stats.Rewinds++
		}
		return old.machine
	}
	m := execute.New(n.newFSM())
	m.NarrowKeys(n.history.keys.size)
	return m
}

func (n *node) newFSM() execute.FSM {
	n.fsm = &counter{node: n}
	if n.saved != nil {
		n.fsm.counterState = n.saved.counterState
	}
	n.fsm.rebuildUser()
	return []execute.FSM{n.fsm, hashedCounter{n.fsm}, durableCounter{n.fsm}, batchCounter{durableCounter{n.fsm}}}[n.fsmKind]
}

// saveFSM leaves on disk the present state or, unsynced, a recent one.
func (n *node) saveFSM() {
	if n.fsmKind < durableFSM {
		return
	}
	n.saved = &counter{counterState: n.fsm.counterState}
	if len(n.fsm.past) > 0 && n.chance(0.3) {
		n.saved.counterState = pick(n.world, n.fsm.past...)
	}
}

func (c *counter) Apply(index uint64, cmd []byte) []byte {
	n := c.node
	c.past = append(c.past[max(0, len(c.past)-8):], c.counterState)
	c.counterState = c.after(index, cmd)
	if want := n.history.commands[index-1]; want.fenced {
		n.violate("fencing", "%s's state machine got index %d, of term %d, in term %d", n.id, index, want.term, want.current)
	} else if !want.fresh || c.counterState != want.state {
		n.violate("exactly-once", "%s's state machine skipped or repeated a command before index %d", n.id, index)
	}
	if c.user != nil {
		n.checkUser(c.user, index)
	}
	if c.faulty {
		return nil
	}
	return c.result()
}

func (c *counter) Snapshot() (io.WriterTo, error) {
	if c.node.chance(c.node.weather.stall) {
		return nil, errSnapshotFailed
	}
	var b bytes.Buffer
	return &b, binary.Write(&b, binary.BigEndian, c.counterState)
}

var errSnapshotFailed = errors.New("no snapshot this time")

func (c *counter) Restore(r io.Reader) error {
	err := binary.Read(r, binary.BigEndian, &c.counterState)
	c.rebuildUser()
	return err
}

// rebuildUser brings a user's state machine to this one's state by its commands.
func (c *counter) rebuildUser() {
	n := c.node
	if n.NewFSM == nil {
		return
	}
	c.user = n.NewFSM(n.rng)
	for i, command := range n.history.commands[:c.Last] {
		if command.fresh {
			n.checkUser(c.user, uint64(i+1))
		}
	}
}

// checkUser runs a user's state machine, and compares its result with the others'.
func (n *node) checkUser(fsm FSM, index uint64) {
	c := &n.history.commands[index-1]
	cmd := []byte(c.data)[tagSize:]
	switch result, err := fsm.Apply(index, cmd); {
	case err != nil:
		n.violate("state machine", "%v", err)
	case c.userResult == nil:
		c.userResult = append([]byte{}, result...)
	case !bytes.Equal(result, c.userResult):
		n.violate("state machine", "Apply is not deterministic: at index %d, command %.80q gave %.80q on %s and %.80q on another replica",
			index, cmd, result, n.id, c.userResult)
	}
}

func (n *node) applyAll() {
	if n.fsmStuck {
		return
	}
	for _, c := range n.unapplied {
		if n.apply(c); len(c.Bundles) > 0 || c.Restore != nil {
			n.replica.Audited(n.machine.Audit(), c.Restore != nil)
		}
		n.replica.Applied(c.Slot)
	}
	n.unapplied, n.backlog = nil, backlog{}
}

func (n *node) apply(c log.Commit) {
	switch {
	case c.Stateless:
		delete(n.reading, c.Read)
		for _, own := range c.Lost {
			delete(n.proposed, own)
		}
	case len(c.Bundles) > 0:
		n.applyBundles(c.Bundles)
	case c.Capture != nil:
		n.capture(*c.Capture)
	case c.Restore != nil:
		n.restore(c)
	case c.Read != 0:
		if least := n.reading[c.Read]; n.machine.Index() < least {
			n.violate("linearizable reads", "%s read at index %d, but index %d had committed before it began", n.id, n.machine.Index(), least)
		}
		delete(n.reading, c.Read)
		n.stats.Reads++
	}
	if at := n.machine.Index(); at > 0 && n.fsm.counterState != n.history.commands[at-1].state {
		n.violate("agreement", "%s's state machine is not in the state of index %d", n.id, at)
	}
}

func (n *node) applyBundles(bundles []log.Bundle) {
	var indexes []uint64 // of the commands that this node's clients wait for
	for _, b := range bundles {
		if b.Own == 0 {
			continue
		}
		var commands []log.Command
		for index, c := range b.Commands() {
			indexes, commands = append(indexes, index), append(commands, c)
		}
		if !slices.EqualFunc(commands, n.proposed[b.Own], func(a, b log.Command) bool { return a.Key == b.Key && bytes.Equal(a.Data, b.Data) }) {
			n.violate("exactly-once", "%s was told that bundle %d is its own, but does not wait for those commands", n.id, b.Own)
		}
		delete(n.proposed, b.Own)
	}
	end := n.machine.Audit().Index + (&log.Commit{Bundles: bundles}).Commands()
	n.must(n.machine.Apply(bundles, func(_ int, _ uint64, result []byte, err error) {
		c := n.history.commands[indexes[0]-1]
		indexes = indexes[1:]
		if c.fenced != errors.Is(err, term.ErrFenced) {
			n.violate("fencing", "%s answered command %x, of term %d in term %d, with %v", n.id, c.data, c.term, c.current, err)
		} else if c.fenced {
			n.stats.Fenced++
			return
		}
		if !c.fresh {
			n.stats.Retries++
		}
		// Only an FSM that outlives its node or its store can have results that the node
		// never saw. A result also goes with its key, which this very slot may push out.
		expiredAt := n.history.commands[c.first-1].expiredAt
		mayBeLost := !c.fresh && (n.fsmKind >= durableFSM || n.stats.Rewinds > 0 || (expiredAt != 0 && expiredAt <= end))
		if (err != nil && !mayBeLost) || (err == nil && !bytes.Equal(result, c.result) && !n.history.faultyFSM) {
			n.violate("exactly-once", "%s answered command %x with %x and %v, but its first result was %x", n.id, c.data, result, err, c.result)
		}
	}))
}

func (n *node) capture(order log.Snapshot) {
	image, err := n.machine.Image()
	n.later(n.upTo(pick(n.world, n.weather.diskTime, 6*tick)), func() {
		if err != nil {
			n.replica.Captured(order, err)
			return
		}
		file, err := n.store.CreateSnapshot(order.Slot, order.Ledger)
		n.must(err)
		n.must(image.Write(file))
		taken, err := file.Commit()
		n.must(err)
		n.keepFile(taken)
		n.stats.Snapshots++
		n.replica.Captured(taken, nil)
	})
}

func (n *node) restore(c log.Commit) {
	file, err := n.store.OpenSnapshot(*c.Restore)
	n.must(err)
	n.must(n.machine.Restore(io.NewSectionReader(file, 0, c.Restore.Size)))
	if got, want := n.machine.Audit().Index, n.history.slots[c.Slot-1].end; got != want {
		n.violate("agreement", "%s restored slot %d as index %d, but it ends at %d", n.id, c.Slot, got, want)
	}
	for _, own := range c.Lost {
		for _, cmd := range n.proposed[own] {
			if at := n.history.issue(cmd.Data).index; at == 0 || at > n.machine.Index() {
				n.violate("exactly-once", "%s was told that command %x is in a snapshot, but it is not", n.id, cmd.Data)
			}
		}
		delete(n.proposed, own)
	}
}
