package log_test

import (
	"testing"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// circuit takes over a running cluster, and does the least that a runtime must: it
// encodes and decodes each message, and copies out each write.
type circuit struct {
	tb       testing.TB
	nodes    []*node
	members  []log.Member
	heads    codec.Of[log.Message]
	bodies   codec.Slab
	buffer   []byte
	message  log.Message
	commands []log.Command
	applied  uint64
}

func newCircuit(tb testing.TB, algorithm string, size int) *circuit {
	c := &circuit{tb: tb, nodes: running(tb, algorithm, size).nodes, commands: []log.Command{{Data: make([]byte, 128)}}}
	for _, n := range c.nodes {
		c.members = append(c.members, n.Status().Self)
	}
	return c
}

// slot has all replicas commit one command.
func (c *circuit) slot() {
	want := c.applied + uint64(len(c.nodes))
	c.nodes[0].Propose(c.commands)
	for busy := true; busy; {
		busy = false
		for i := range c.nodes {
			busy = c.flush(i) || busy
		}
	}
	if c.applied != want {
		c.tb.Fatalf("%d commands were applied, not %d", c.applied, want)
	}
}

func (c *circuit) flush(i int) (busy bool) {
	n := c.nodes[i]
	out := n.Flush()
	for j := range out.Messages {
		e := &out.Messages[j]
		c.buffer, c.message = c.heads.Append(c.buffer[:0], &e.Message), log.Message{}
		if err := c.heads.DecodeInto(c.buffer, &c.message, &c.bodies); err != nil {
			c.tb.Fatal(err)
		}
		c.message.Data = append([]byte(nil), e.Message.Data...)
		c.nodes[e.To[0]-'a'].Receive(c.members[i], &c.message)
	}
	for j := range out.Commits {
		c.applied += out.Commits[j].Commands()
		n.Applied(out.Commits[j].Slot)
	}
	if w := out.Write; w != nil {
		for _, b := range w.Batches {
			c.buffer = append(c.buffer[:0], b.Data...)
		}
		for _, v := range w.Votes {
			c.buffer = append(c.buffer[:0], v.Record...)
		}
		n.Written()
	}
	return len(out.Messages) > 0 || out.Write != nil
}

// BenchmarkSlot measures what a slot with one command costs all replicas together.
func BenchmarkSlot(b *testing.B) {
	for _, cluster := range []struct {
		algorithm string
		size      int
	}{{"lastvoting", 3}, {"twothirds", 4}} {
		b.Run(cluster.algorithm, func(b *testing.B) {
			c := newCircuit(b, cluster.algorithm, cluster.size)
			b.ReportAllocs()
			for b.Loop() {
				c.slot()
			}
		})
	}
}

func skipIfInstrumented(t *testing.T) {
	t.Helper()
	if race || testing.CoverMode() != "" {
		t.Skip("instrumented code is inlined less, and its pools drop what they are given")
	}
}

func TestASlotTakesFewAllocations(t *testing.T) {
	skipIfInstrumented(t)
	c := newCircuit(t, "lastvoting", 3)
	// Each replica needs the batch, a driver, a write and a list of bundles, and the messages take five.
	if got := testing.AllocsPerRun(200, c.slot); got > 3*4+5 {
		t.Errorf("a slot takes %v allocations", got)
	}
}
