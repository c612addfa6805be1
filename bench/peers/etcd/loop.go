package main

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

var errDeposed = errors.New("the leader has changed")

// work is what the apply goroutine gets from one Ready.
type work struct {
	entries []*raftpb.Entry
	batches []*batch // to answer once the entries are applied
}

// run is the one goroutine that touches the RawNode. It steps everything that has arrived, and then takes one Ready.
func (n *node) run() {
	defer close(n.committed)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		if !n.raft.HasReady() {
			select {
			case m := <-n.inbox:
				n.step(m)
			case <-n.queue.wake:
			case <-ticker.C:
				n.tick()
			case <-n.stop:
				return
			}
		}
		select {
		case <-ticker.C: // a busy node ticks too
			n.tick()
		default:
		}
		for range len(n.inbox) {
			n.step(<-n.inbox)
		}
		n.propose()
		if n.raft.HasReady() {
			n.handle(n.raft.Ready())
		}
	}
}

func (n *node) step(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgUnreachable:
		n.raft.ReportUnreachable(m.GetFrom())
	case raftpb.MsgHup:
		_ = n.raft.Campaign() // the timer starts another if this fails
	default:
		_ = n.raft.Step(m) // a message that raft refuses is as good as lost
	}
}

// tick also drops from memory the entries that every node has applied, which none can ask for again.
func (n *node) tick() {
	n.raft.Tick()
	_ = n.memory.Compact(n.appliedByAll()) // fails only if there is nothing to drop
}

func (n *node) propose() {
	writes, reads := n.queue.take(n.confirming == nil)
	for _, b := range writes {
		if err := n.raft.Propose(b.pack()); err != nil {
			b.finish(err)
			continue
		}
		n.queue.recycle(b)
		n.proposed = append(n.proposed, b)
	}
	switch {
	case reads == nil:
	case n.leading.Load():
		n.confirming = reads
		n.raft.ReadIndex(binary.BigEndian.AppendUint64(nil, reads.id))
	default:
		reads.finish(errDeposed)
	}
}

// handle carries out a Ready. A follower answers only after its sync, and the leader counts its own
// copy only in Advance, after its sync. So a quorum has synced every committed entry.
func (n *node) handle(rd raft.Ready) {
	n.release(rd)
	if rd.SoftState != nil {
		n.leading.Store(rd.RaftState == raft.StateLeader)
	}
	leading := n.leading.Load()
	if leading {
		n.transport.Send(rd.Messages) // the followers write while the leader does
	} else {
		n.abandon()
	}
	// A new commit index alone needs no sync, so it is not written either.
	if !raft.IsEmptyHardState(rd.HardState) {
		n.state = rd.HardState
	}
	if rd.MustSync {
		if err := errors.Join(n.wal.Save(n.state, rd.Entries), n.memory.Append(rd.Entries)); err != nil {
			panic(err) // ends this run's process, and the benchmark reports it
		}
	}
	if !leading {
		n.transport.Send(lastAcknowledgement(rd.Messages))
	}
	n.raft.Advance(rd)
}

// release hands what is committed to the apply goroutine, ahead of this Ready's write.
func (n *node) release(rd raft.Ready) {
	w := work{entries: rd.CommittedEntries}
	for _, e := range w.entries {
		if len(n.proposed) > 0 && n.proposed[0].id == batchID(e.GetData()) {
			w.batches, n.proposed = append(w.batches, n.proposed[0]), n.proposed[1:]
		}
		n.released = e.GetIndex()
	}
	for _, s := range rd.ReadStates {
		if b := n.confirming; b != nil && b.id == batchID(s.RequestCtx) {
			b.index, n.confirmed, n.confirming = s.Index, append(n.confirmed, b), nil
			n.queue.poke() // for the reads that have waited meanwhile
		}
	}
	for len(n.confirmed) > 0 && n.confirmed[0].index <= n.released {
		w.batches, n.confirmed = append(w.batches, n.confirmed[0]), n.confirmed[1:]
	}
	if len(w.entries)+len(w.batches) > 0 {
		n.committed <- w
	}
}

// abandon fails the calls that only a leader could answer.
func (n *node) abandon() {
	for _, b := range n.proposed {
		b.finish(errDeposed)
	}
	if n.confirming != nil {
		n.confirming.finish(errDeposed)
		n.queue.poke()
	}
	n.proposed, n.confirming = nil, nil
}

// lastAcknowledgement drops each acknowledgement that the next message repeats or extends.
func lastAcknowledgement(all []*raftpb.Message) []*raftpb.Message {
	accepts := func(m *raftpb.Message) bool { return m.GetType() == raftpb.MsgAppResp && !m.GetReject() }
	for i := len(all) - 1; i > 0; i-- {
		if a, b := all[i-1], all[i]; accepts(a) && accepts(b) && a.GetTerm() == b.GetTerm() && a.GetIndex() <= b.GetIndex() {
			all = slices.Delete(all, i-1, i)
		}
	}
	return all
}

func (n *node) apply() {
	for w := range n.committed {
		for _, e := range w.entries {
			if commands := countCommands(e.GetData()); commands > 0 {
				n.count.Add(commands)
				n.slots.Add(1)
			}
			n.applied.Store(e.GetIndex())
		}
		for _, b := range w.batches {
			b.finish(nil)
		}
	}
}
