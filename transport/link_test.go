package transport

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestMessagesWaitForADialInProgress(t *testing.T) {
	b := startFakeB(t)
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {b.addr}})
	// Nothing is written between the dials, so a must notice an idle close.
	for slot := range uint64(3) {
		conn := testkit.Receive(t, b.lanes[laneUrgent])
		a.post("b", beat(slot))
		answerAsB(t, conn)
		expectFrame(t, conn, slot)
		testkit.Must(t, conn.Close())
	}
}

func TestAPeerThatDialsInIsRedialledAtOnce(t *testing.T) {
	portA, portB := testkit.NewPort(t), testkit.NewPort(t)
	a := startNode(t, "a", portA, peers{"b": {portB.Addr()}}, noRetries)
	a.logs.await(t, "cannot reach a peer")
	a.post("b", beat(1))

	b := startNode(t, "b", portB, peers{"a": {portA.Addr()}}, noRetries)
	b.post("a", beat(2))
	a.expect(t, 2)
	a.post("b", beat(3))
	// Slot 1 was sent while b was known to be unreachable.
	b.expect(t, 3)
}

func TestAStalledLaneIsRedialled(t *testing.T) {
	for name, size := range map[string]int{"write blocked": 32 << 20, "write buffered by the kernel": 1} {
		t.Run(name, func(t *testing.T) {
			b := startFakeB(t)
			a := startNode(t, "a", testkit.NewPort(t), peers{"b": {b.addr}},
				func(_ *Config, times *timing) { times.stall = 20 * time.Millisecond })
			b.accept(t, laneBulk)
			a.post("b", batch(1, size))
			b.accept(t, laneBulk)
			a.logs.await(t, "dropped a stalled connection")
		})
	}
}

func TestReceiptsTellSlowAndIdleFromStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		times := defaultTiming()
		writer, reader := net.Pipe()
		defer bind(t.Context(), writer)()
		var offered atomic.Uint64
		ended := make(chan error, 1)
		go func() { ended <- awaitReceipts(writer, &offered, times.stall, func(uint64) {}) }()
		m := newMeter(reader)
		go m.sendReceipts(t.Context(), times.receipt)
		write := func(size int) {
			offered.Add(uint64(size))
			go func() { _, _ = writer.Write(make([]byte, size)) }()
		}

		write(100)
		for range 100 {
			time.Sleep(times.stall / 2)
			_, err := io.ReadFull(m, make([]byte, 1))
			testkit.Must(t, err)
		}
		time.Sleep(100 * times.stall)
		if len(ended) != 0 {
			t.Fatalf("a slow and then idle lane ended: %v", <-ended)
		}

		write(1)
		since := time.Now()
		err := testkit.Receive(t, ended)
		if took := time.Since(since); !errors.Is(err, errStalled) || took < times.stall || took > 2*times.stall {
			t.Fatalf("an unread byte gave %v after %v", err, took)
		}
	})
}
