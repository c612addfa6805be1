package codec

import "sync"

const (
	// slabBytes is the most that a short slice keeps from being collected.
	slabBytes = 2048
	// maxCut is the longest slice that is cut from a slab.
	maxCut = slabBytes / 4
)

// Slab serves many short byte slices from one allocation. It never hands out memory
// twice, so each slice may be kept for good. The zero Slab is ready. A nil one
// allocates each slice by itself.
type Slab struct{ free []byte }

// Clone returns a copy of b that is not nil and has no spare capacity.
func (s *Slab) Clone(b []byte) []byte {
	if s == nil || len(b) == 0 || len(b) > maxCut {
		c := make([]byte, len(b))
		copy(c, b)
		return c
	}
	if len(s.free) < len(b) {
		s.free = make([]byte, slabBytes)
	}
	c := s.free[:len(b):len(b)]
	s.free = s.free[copy(c, b):]
	return c
}

// Pool lends values to encode from, so that their slices need not grow anew each time.
// The zero Pool is ready, and is safe for concurrent use.
type Pool[T any] struct{ idle sync.Pool }

// Get returns a zero value, or one that was given to Put.
func (p *Pool[T]) Get() *T {
	if v, ok := p.idle.Get().(*T); ok {
		return v
	}
	return new(T)
}

// Put takes v back.
func (p *Pool[T]) Put(v *T) { p.idle.Put(v) }
