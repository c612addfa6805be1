package raftcompat

import (
	"github.com/hashicorp/raft"
)

// future is a raft.IndexFuture for work on a goroutine of its own. Unlike raft's futures,
// ours may be asked from several goroutines at once, and every method waits.
type future struct {
	done  chan struct{}
	index uint64
	err   error
}

func start(work func(*future) error) *future {
	f := &future{done: make(chan struct{})}
	go func() {
		defer close(f.done)
		f.err = work(f)
	}()
	return f
}

// Error implements raft.Future.
func (f *future) Error() error {
	<-f.done
	return f.err
}

// Index implements raft.IndexFuture.
func (f *future) Index() uint64 {
	<-f.done
	return f.index
}

// settled is the future of a call that ended at once.
type settled struct{ err error }

var _ raft.ApplyFuture = settled{}

// Error implements raft.Future.
func (s settled) Error() error { return s.err }

// Index implements raft.IndexFuture.
func (settled) Index() uint64 { return 0 }

// Response implements raft.ApplyFuture.
func (settled) Response() any { return nil }
