package storage

import (
	"sync"
	"time"
)

// Mapping a page again costs more than a small read does, so a host lets the
// database's pages leave resident memory only after so many reads, or so much time.
const (
	releaseReads = 8192
	releaseDelay = time.Second
)

// residence counts the reads whose pages may still be in resident memory.
type residence struct {
	mu    sync.Mutex
	reads int
	timer *time.Timer
}

// note counts a read of d, from within its transaction, so that no timer starts once d is closed.
func (r *residence) note(d *database) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reads++; r.timer == nil {
		r.timer = time.AfterFunc(releaseDelay, func() {
			r.forget()
			d.release()
		})
	} else if r.reads == releaseReads {
		r.timer.Reset(0)
	}
}

func (r *residence) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.timer != nil {
		r.timer.Stop()
	}
	r.reads, r.timer = 0, nil
}
