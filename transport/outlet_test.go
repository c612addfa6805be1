package transport

import (
	"bytes"
	"sync"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestAPartialWriteIsFinishedByTheNextFlush(t *testing.T) {
	m := batch(1, 20)
	want := encode(t, m, m)
	for taken := range len(want)/2 + 1 {
		var wire bytes.Buffer
		w := frameWriter{conn: &wire}
		w.add(m)
		all := w.attempt(func(p []byte) int {
			wire.Write(p[:taken])
			return taken
		})
		testkit.Must(t, w.flush())
		w.add(m)
		testkit.Must(t, w.flush())
		if all != (taken == len(want)/2) || !bytes.Equal(wire.Bytes(), want) || w.offered.Load() != uint64(len(want)) {
			t.Fatalf("with %d bytes taken: all %v, %d offered, and the wire has %x", taken, all, w.offered.Load(), wire.Bytes())
		}
	}
}

func TestFlushDoesNotWaitForAFullSocket(t *testing.T) {
	b := startFakeB(t)
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {b.addr}})
	conn := b.accept(t, laneBulk)
	a.post("b", batch(0, 0))
	expectFrame(t, conn, 0)

	// Each message is small enough for Flush, and together they fill the socket.
	const count, size = 512, directSize - 1000
	for slot := range uint64(count) {
		a.post("b", batch(slot, size))
	}
	r := newFrameReader(conn, laneBulk, log.ClusterID{})
	for slot := uint64(0); slot < count; {
		msgs, err := r.next()
		testkit.Must(t, err)
		for _, m := range msgs {
			if m.Slot != slot || !bytes.Equal(m.Data, batch(slot, size).Data) {
				t.Fatalf("message %d has slot %d or other data", slot, m.Slot)
			}
			slot++
		}
	}
}

func TestConcurrentFlushesKeepEachSendersOrder(t *testing.T) {
	const senders, each = 4, 300
	a, b := startPair(t)
	var running sync.WaitGroup
	defer running.Wait()
	for sender := range uint64(senders) {
		running.Go(func() {
			for i := range uint64(each) {
				a.post("b", batch(sender*each+i, []int{1, maxCopied + 1, directSize + 1}[i%3]))
			}
		})
	}
	var next [senders]uint64
	for range senders * each {
		slot := testkit.Receive(t, b.events).msg.Slot
		if slot%each != next[slot/each] {
			t.Fatalf("slot %d came when %v were due", slot, next)
		}
		next[slot/each]++
	}
}
