package log_test

import (
	"testing"

	"github.com/heardof/heardof/log"
)

func (w *timed) setDisks(ms int) {
	for _, n := range w.nodes {
		n.disk = ms
	}
}

func TestOneElectionIsEnoughOnSlowDisks(t *testing.T) {
	for _, disk := range []int{50, 250, 1000} {
		w := newTimed(t, 1, nil)
		w.setDisks(disk)
		for _, n := range w.nodes {
			w.start(n)
		}
		b := w.nodes[1]
		for offered, end := false, w.now+20_000; b.commands == 0 && w.now < end; w.run(10) {
			offered = offered || w.offer(b, 1)
		}
		if b.commands != 1 || w.campaigns() != 1 {
			t.Errorf("with syncs of %d ms, %d commands committed after %d elections", disk, b.commands, w.campaigns())
		}
	}
}

func TestATransferIsNotUndoneWhileTheSuccessorSyncs(t *testing.T) {
	for _, disk := range []int{1, 5, 20} {
		for askedAt := range 2 {
			w := newTimed(t, 1, nil)
			w.setDisks(disk)
			w.nodes[askedAt].Request(log.Request{Kind: log.Transfer, Name: "b"})
			w.run(5000)
			if got := w.nodes[2].Status().Coordinator; got != "b" {
				t.Errorf("with syncs of %d ms, %q coordinates", disk, got)
			}
		}
	}
}

func TestRepeatsDoNotSwampASaturatedLink(t *testing.T) {
	const ms = 8000
	for _, rate := range []int{2500, 12_500} { // 20 and 100 Mbit/s
		for at := range 2 {
			w := newTimed(t, 10, func(w *timed) { w.rate = rate })
			n := w.nodes[at]
			for range ms / 10 {
				if !w.offer(n, 1<<20) {
					w.run(10)
				}
			}
			if most := rate * (w.now - 2000) >> 20; n.commands < most*3/4 {
				t.Errorf("%s committed %d MiB where the link carries %d; the bytes sent, by kind: %v", n.id, n.commands, most, w.bytes)
			}
		}
	}
}

func TestCatchingUpOverASlowLinkSendsLittleTwice(t *testing.T) {
	const mebibytes = 48
	w := newTimed(t, 10, nil)
	a, c := w.nodes[0], w.nodes[2]
	w.crash(c)
	for sent := 0; a.commands < mebibytes; w.run(5) {
		if sent < mebibytes && w.offer(a, 1<<20) {
			sent++
		}
	}
	w.rate = 2500
	w.start(c)
	for end := w.now + 60_000; c.commands < mebibytes && w.now < end; {
		w.run(10)
	}
	if sent := w.bytes[log.KindDecided] >> 20; c.commands < mebibytes || sent > mebibytes*3/2 {
		t.Errorf("%d MiB were sent for %d", sent, c.commands)
	}
}

func TestTheLogIsKeptWhileAnInstalledSnapshotIsSynced(t *testing.T) {
	for _, disk := range []int{1, 60} {
		w := newTimed(t, 10, func(w *timed) { w.image, w.snapshot = 400_000, log.SnapshotConfig{Bytes: 50_000, ChunkBytes: 1000} })
		a, c := w.nodes[0], w.nodes[2]
		load := func(ms int) {
			for range ms / 4 {
				w.offer(a, 100)
				w.run(4)
			}
		}
		w.crash(c)
		load(12_000)
		c.disk = disk
		w.start(c)
		load(20_000)
		if got := c.Status().Counts.Installs; got != 1 {
			t.Errorf("with syncs of %d ms, c installed %d snapshots", disk, got)
		}
	}
}
