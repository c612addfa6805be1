package rsm

import (
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// applier runs the user's FSM on a goroutine of its own, so that a slow Apply
// delays no heartbeat.
type applier struct {
	fsm    FSM
	state  sync.RWMutex // held for writing while the FSM changes
	broken error        // the FSM panicked; guarded by state

	mu    sync.Mutex
	queue []job // bounded by the log's backlog and by maxReadGroups
	wake  chan struct{}

	slot     atomic.Uint64 // the last one applied
	index    atomic.Uint64 // of the last command applied
	groups   atomic.Int64  // of readers not yet let in
	progress func()
}

type job struct {
	log.Commit
	requests []*request // by bundle; nil where nobody here waits
	readers  *readGroup
}

func newApplier(fsm FSM, progress func()) *applier {
	return &applier{fsm: fsm, wake: make(chan struct{}, 1), progress: progress}
}

func (a *applier) push(j job) {
	a.mu.Lock()
	a.queue = append(a.queue, j)
	a.mu.Unlock()
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

func (a *applier) pop() (j job, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.queue) == 0 {
		return job{}, false
	}
	j, a.queue[0] = a.queue[0], job{}
	a.queue = a.queue[1:]
	return j, true
}

// run applies jobs until the node stops or the FSM panics.
func (a *applier) run(stopping <-chan struct{}) error {
	for {
		select {
		case <-stopping:
			return nil
		default:
		}
		j, ok := a.pop()
		if !ok {
			a.progress()
			select {
			case <-stopping:
			case <-a.wake:
			}
			continue
		}
		if err := a.apply(j); err != nil {
			j.fail(fmt.Errorf("%w: %w: %w", ErrOutcomeUnknown, ErrClosed, err))
			return err
		}
		for _, first := range j.requests {
			first.finishAll()
		}
		if j.readers != nil {
			a.groups.Add(-1)
			close(j.readers.ready)
		}
	}
}

func (a *applier) replay(c log.Commit) error { return a.apply(job{Commit: c}) }

func (a *applier) apply(j job) (err error) {
	if len(j.Bundles) == 0 {
		a.slot.Store(j.Slot)
		return nil
	}
	a.state.Lock()
	defer a.state.Unlock()
	index := a.index.Load()
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the FSM panicked at index %d: %v\n%s", index, p, debug.Stack())
			a.broken = fmt.Errorf("%w: %w", ErrClosed, err)
		}
	}()
	for i, b := range j.Bundles {
		var r *request
		if j.requests != nil {
			r = j.requests[i]
		}
		for at, cmd := range b.Commands() {
			index = at
			if result := a.fsm.Apply(at, cmd); r != nil {
				r.result, r = result, r.next
			}
		}
	}
	a.index.Store(index)
	a.slot.Store(j.Slot)
	return nil
}

func (a *applier) read(fn func()) error {
	a.state.RLock()
	defer a.state.RUnlock()
	if a.broken != nil {
		return a.broken
	}
	fn()
	return nil
}

// abandon fails the callers of the jobs that will not run.
func (a *applier) abandon(err error) {
	for j, ok := a.pop(); ok; j, ok = a.pop() {
		j.fail(err)
	}
}

func (j *job) fail(err error) {
	for _, first := range j.requests {
		first.failAll(err)
	}
}
