package log_test

import (
	"io"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// timed runs replicas in virtual milliseconds, with disks that take time and
// bulk lanes that have a bandwidth and a bounded queue. A tick is 50 ms.
type timed struct {
	t        *testing.T
	now      int
	events   map[int][]func()
	nodes    []*timedNode
	link     int // one way, ms
	rate     int // bytes per ms on each bulk lane; zero is unlimited
	free     map[string]float64
	bytes    map[log.Kind]int
	snapshot log.SnapshotConfig
	image    int
	starts   uint64
}

type timedNode struct {
	*log.Replica
	id       string
	store    *storage.Memory
	incoming execute.Receiver
	disk     int
	commands int
	outcomes []log.Outcome
}

func newTimed(t *testing.T, link int, change func(*timed)) *timed {
	w := &timed{t: t, events: map[int][]func(){}, link: link, free: map[string]float64{}, bytes: map[log.Kind]int{}, image: 100}
	if change != nil {
		change(w)
	}
	for i := range 3 {
		w.nodes = append(w.nodes, &timedNode{id: string(rune('a' + i)), store: &storage.Memory{}, disk: 1})
	}
	for _, n := range w.nodes {
		w.start(n)
	}
	w.run(2000)
	if got := w.nodes[1].Status().Coordinator; got != "a" {
		t.Fatalf("coordinator %q", got)
	}
	return w
}

func (w *timed) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *timed) start(n *timedNode) {
	var ids []string
	for _, n := range w.nodes {
		ids = append(ids, n.id)
	}
	stored, err := n.store.Load()
	w.must(err)
	w.starts++
	n.incoming = execute.Receiver{Store: n.store}
	n.Replica, err = log.New(log.Config{ID: n.id, Founders: ids, Algorithm: "lastvoting", Resolve: algorithms.Parse,
		Incarnation: log.Incarnation(w.starts), Clock: w.starts, Snapshots: w.snapshot}, stored, n.store.Decisions, func(log.Commit) error { return nil })
	w.must(err)
	n.Hint(ids)
	w.flush(n)
}

func (w *timed) crash(n *timedNode) {
	n.Replica = nil
	for _, o := range w.nodes {
		w.on(o, 1, func() { o.Disconnected(n.id) })
	}
}

func (w *timed) on(n *timedNode, after int, f func()) {
	r, at := n.Replica, w.now+max(after, 1)
	w.events[at] = append(w.events[at], func() {
		if r != nil && n.Replica == r {
			f()
			w.flush(n)
		}
	})
}

func (w *timed) run(ms int) {
	for range ms {
		w.now++
		for _, f := range w.events[w.now] {
			f()
		}
		delete(w.events, w.now)
		for i, n := range w.nodes {
			if n.Replica != nil && (w.now+17*i)%50 == 0 {
				n.Tick()
				w.flush(n)
			}
		}
	}
}

func (w *timed) flush(n *timedNode) {
	out := n.Flush()
	w.must(out.Err)
	n.outcomes = append(n.outcomes, out.Outcomes...)
	self := n.Status().Self
	for _, e := range out.Messages {
		to, delay := w.nodes[e.To[0]-'a'], w.link
		if m := &e.Message; !m.Urgent() && w.rate > 0 {
			lane := n.id + e.To
			begin := max(w.free[lane], float64(w.now))
			if int(begin-float64(w.now))*w.rate+len(m.Data) > 48<<20 && len(m.Data) > 0 {
				continue
			}
			w.free[lane] = begin + float64(len(m.Data))/float64(w.rate)
			delay += int(w.free[lane]) - w.now
		}
		w.bytes[e.Message.Kind] += len(e.Message.Data)
		w.on(to, delay, func() { to.Receive(self, &e.Message) })
	}
	if wr := out.Write; wr != nil {
		w.on(n, n.disk, func() { w.must(n.store.Write(wr)); n.Written() })
	}
	for _, c := range out.Commits {
		n.commands += int(c.Commands())
		w.on(n, 1, func() {
			if n.Applied(c.Slot); c.Capture != nil {
				f, err := n.store.CreateSnapshot(c.Capture.Slot, c.Capture.Ledger)
				w.must(err)
				_, _ = f.Write(make([]byte, w.image))
				n.Captured(f.Commit())
			}
		})
	}
	for _, l := range out.Loads {
		w.on(n, 1, func() {
			if l.Snapshot == nil {
				d, err := n.store.Decisions(l.From, l.Slots, l.Bytes)
				w.must(err)
				n.Loaded(l, d, false)
				return
			}
			var data []byte
			if f, err := n.store.OpenSnapshot(*l.Snapshot); err == nil {
				data, _ = io.ReadAll(io.NewSectionReader(f, l.Offset, int64(l.Bytes)))
			}
			n.LoadedChunk(l, data)
		})
	}
	for _, s := range out.Discards {
		w.must(n.store.RemoveSnapshot(s))
	}
	for _, c := range out.Chunks {
		w.on(n, 1, func() {
			intact, err := n.incoming.Write(c)
			if w.must(err); c.Data != nil {
				n.Stored(c, intact)
			}
		})
	}
}

func (w *timed) offer(n *timedNode, size int) bool {
	if !n.CanPropose() {
		return false
	}
	n.Propose([]log.Command{{Data: make([]byte, size)}})
	w.flush(n)
	return true
}

func (w *timed) campaigns() (sum uint64) {
	for _, n := range w.nodes {
		if n.Replica != nil {
			sum += n.Status().Counts.Campaigns
		}
	}
	return sum
}
