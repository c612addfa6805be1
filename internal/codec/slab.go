package codec

const (
	// slabBytes is the most that a short slice keeps from being collected.
	slabBytes = 2048
	// maxCut is the longest slice that is cut from a slab.
	maxCut = slabBytes / 8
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
