package storage

import (
	"sync"
	"time"
)

// spareFor is how long a buffer is kept without use.
const spareFor = 2 * time.Second

// spare keeps one large buffer while the store is busy, and lets the garbage
// collector have it once the store is idle.
type spare struct {
	mu     sync.Mutex
	buffer []byte
	timer  *time.Timer
}

// take returns an empty buffer with room for at least size bytes.
func (s *spare) take(size int) []byte {
	buffer := s.drop()
	if cap(buffer) < size {
		return make([]byte, 0, size)
	}
	return buffer[:0]
}

func (s *spare) keep(buffer []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil {
		s.timer.Stop()
	}
	s.buffer, s.timer = buffer, time.AfterFunc(spareFor, func() { s.drop() })
}

func (s *spare) drop() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil {
		s.timer.Stop()
	}
	buffer := s.buffer
	s.buffer, s.timer = nil, nil
	return buffer
}
