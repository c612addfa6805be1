package transport

import (
	"sync"
	"time"
)

const (
	// A host's reader sends a receipt at once when it has read receiptStep bytes since the last.
	receiptStep = 64 << 10
	// minWindow must be well above receiptStep, or a writer would wait for a receipt that is not due.
	minWindow, maxWindow = 256 << 10, 64 << 20
)

// window bounds what a host has written to a lane and the peer has not read. Sockets
// hold megabytes, and whatever is in them is ahead of every group's next message.
//
// The window is minWindow plus a little more than the link delivers in its shortest
// round trip. So it grows to fill a long link, and stays small on a slow or short one.
type window struct {
	mu sync.Mutex
	// read is the latest receipt, and extra is the window less minWindow.
	read  uint64
	extra int
	// shortest is the least time that a write has waited for its receipt.
	shortest time.Duration
	timed    bool

	// One write at a time is timed. It ended at offset mark, unless that is zero.
	mark, readAtMark uint64
	markedAt         time.Time
	// full says that the writer has found no room since the last timing, and
	// waiting that it has since the last receipt.
	full, waiting bool
}

// room returns how much may follow the first offered bytes.
func (w *window) room(offered uint64) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	room := minWindow + w.extra - int(min(offered-min(w.read, offered), 2*maxWindow))
	if room <= 0 {
		w.full, w.waiting = true, true
	}
	return room
}

// sent notes a write that ends at offset end.
func (w *window) sent(end uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.mark == 0 {
		w.mark, w.readAtMark, w.markedAt = end, w.read, time.Now()
	}
}

// receipt reports whether the writer may be waiting for it.
func (w *window) receipt(read uint64) (awaited bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.read = max(w.read, read)
	if w.mark != 0 && w.read >= w.mark {
		took := max(time.Since(w.markedAt), 1)
		if !w.timed || took < w.shortest {
			w.shortest, w.timed = took, true
		}
		// A writer with little to send learns nothing of the link's rate.
		if w.full {
			delivered := float64(w.read-w.readAtMark) * float64(w.shortest) / float64(took)
			w.extra = int(min(1.25*delivered, maxWindow-minWindow))
		}
		w.mark, w.full = 0, false
	}
	awaited, w.waiting = w.waiting, false
	return awaited
}
