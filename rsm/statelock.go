package rsm

import (
	"sync"
	"time"
)

// stateLock keeps read functions and calls of the FSM apart. Like a sync.RWMutex
// it lets the two take turns, so that neither starves. Unlike one, it lets whoever
// waits give up, and it can say who is in the way. There is one writer at a time.
type stateLock struct {
	mu      sync.Mutex
	readers int       // inside the lock
	writer  string    // the method that holds the lock or waits for it; empty if none
	held    bool      // by the writer
	since   time.Time // when the writer began to wait, or to hold it

	drained chan struct{} // tells the writer that the last reader has left
	queued  int           // readers that wait for the writer
	turn    chan struct{} // closed when those have been let in; nil if none has come
}

func newStateLock() *stateLock { return &stateLock{drained: make(chan struct{}, 1)} }

// lock reports whether it got the lock before done was closed.
func (s *stateLock) lock(method string, done <-chan struct{}) bool {
	for !s.claim(method) {
		select {
		case <-s.drained:
		case <-done:
			s.unlock()
			return false
		}
	}
	return true
}

// claim keeps new readers out, and takes the lock if there are none inside.
func (s *stateLock) claim(method string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writer, s.held, s.since = method, s.readers == 0, time.Now()
	return s.held
}

func (s *stateLock) unlock() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writer, s.held = "", false
	if s.turn != nil {
		close(s.turn)
		s.readers, s.queued, s.turn = s.readers+s.queued, 0, nil
	}
}

// tryRead takes the lock for reading, unless a writer holds it or waits for it.
func (s *stateLock) tryRead() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer == "" {
		s.readers++
	}
	return s.writer == ""
}

// queueRead returns nil if the reader has the lock, or else a channel that is
// closed once it has. A nested reader passes a writer that is still waiting, since
// that writer may be waiting for the read function around it.
func (s *stateLock) queueRead(nested bool) (turn <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer == "" || (nested && s.readers > 0) {
		s.readers++
		return nil
	}
	if s.queued++; s.turn == nil {
		s.turn = make(chan struct{})
	}
	return s.turn
}

// cancelRead undoes queueRead, whether or not the turn has come.
func (s *stateLock) cancelRead(turn <-chan struct{}) {
	s.mu.Lock()
	waiting := s.turn == turn
	if waiting {
		s.queued--
	}
	s.mu.Unlock()
	if !waiting {
		s.endRead()
	}
}

func (s *stateLock) endRead() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.readers--; s.readers == 0 && s.writer != "" {
		signal(s.drained)
	}
}

// holder names who is inside the lock, or returns "" for nobody. It also says for
// how long the writer has been held up or at work, which is zero without a writer.
func (s *stateLock) holder() (who string, stalled time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer != "" {
		stalled = time.Since(s.since)
	}
	switch {
	case s.held:
		who = "the FSM's " + s.writer
	case s.readers > 0:
		who = "a read function"
	}
	return who, stalled
}
