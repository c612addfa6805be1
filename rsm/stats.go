package rsm

import "math/bits"

// Stats are a node's totals since it started. Package metrics exports them to Prometheus.
type Stats struct {
	// Commit is the microseconds from when the log took a group of this node's
	// commands until it was decided. Sync is the microseconds of each write to
	// the store. Batch is the commands in each slot that had any.
	Commit, Sync, Batch Histogram
	// Elections counts the times that this node stood as coordinator.
	Elections uint64
	// Slots counts those that this node decided by running the algorithm, and
	// Rounds the rounds that they took.
	Slots, Rounds uint64
	// Snapshots counts those that it took, and Installs those that peers sent it.
	Snapshots, Installs uint64
	// Repairs counts the times that it found stored data damaged or out of date.
	Repairs uint64
	// Removals counts the dead members that it has removed as the coordinator, and RemovalsHeld
	// the times that it found a reason to keep one. See [Config.RemoveAfter].
	Removals, RemovalsHeld uint64
	// Terms counts those that it has begun through [Node.Lead], and Fenced its submissions that
	// have failed with [ErrFenced].
	Terms, Fenced uint64
}

// Histogram counts values by their power of two.
type Histogram struct {
	Count, Sum uint64
	// Buckets[i] counts the values above 2^(i-1) and up to 2^i. The first has
	// all that are smaller too, and the last all that are larger.
	Buckets [32]uint64
}

func (h *Histogram) add(value int64) {
	v := uint64(max(value, 0))
	h.Count++
	h.Sum += v
	h.Buckets[min(bits.Len64(max(v, 1)-1), len(h.Buckets)-1)]++
}

// Stats returns the node's totals as of its last heartbeat.
func (n *Node) Stats() Stats {
	n.view.mu.Lock()
	defer n.view.mu.Unlock()
	v, c := &n.view, &n.view.counts
	return Stats{
		Commit: v.commit, Sync: v.sync, Batch: v.batch, Elections: c.Elections, Slots: c.Slots, Rounds: c.Rounds,
		Snapshots: c.Snapshots, Installs: c.Installs, Repairs: c.Repairs, Removals: c.Removals, RemovalsHeld: c.RemovalsHeld,
		Terms: n.leadership.terms.Load(), Fenced: n.machine.fenced.Load(),
	}
}

// counts are the Stats that come from the replica's status.
type counts struct{ Elections, Slots, Rounds, Snapshots, Installs, Repairs, Removals, RemovalsHeld uint64 }

// observe adds a value to one of the view's histograms.
func (v *view) observe(h *Histogram, value int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	h.add(value)
}

func (s *Stats) add(other Stats) {
	s.Commit.merge(&other.Commit)
	s.Sync.merge(&other.Sync)
	s.Batch.merge(&other.Batch)
	s.Elections, s.Slots, s.Rounds = s.Elections+other.Elections, s.Slots+other.Slots, s.Rounds+other.Rounds
	s.Snapshots, s.Installs, s.Repairs = s.Snapshots+other.Snapshots, s.Installs+other.Installs, s.Repairs+other.Repairs
	s.Removals, s.RemovalsHeld = s.Removals+other.Removals, s.RemovalsHeld+other.RemovalsHeld
	s.Terms, s.Fenced = s.Terms+other.Terms, s.Fenced+other.Fenced
}

func (h *Histogram) merge(other *Histogram) {
	h.Count, h.Sum = h.Count+other.Count, h.Sum+other.Sum
	for i, count := range other.Buckets {
		h.Buckets[i] += count
	}
}
