package rsm

import (
	"context"
	"time"
)

// backoff spaces out the attempts at something that may fail for a while, as when
// the disk is full or the process is out of file descriptors.
type backoff struct {
	first, longest time.Duration
	pause          time.Duration // the last one given
}

// newBackoff returns pauses that double from one failure timeout up to so many.
func (n *Node) newBackoff(timeouts time.Duration) backoff {
	return backoff{first: n.cfg.FailureTimeout, longest: timeouts * n.cfg.FailureTimeout}
}

func (b *backoff) next() time.Duration {
	b.pause = min(max(2*b.pause, b.first), b.longest)
	return b.pause
}

func (b *backoff) reset() { b.pause = 0 }

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
