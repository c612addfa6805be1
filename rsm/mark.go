package rsm

import (
	"math/bits"
	"runtime"
	"slices"
	"sync/atomic"
)

// mark lets a goroutine find out that it is inside one kind of callback of one node.
//
// Go gives a goroutine no identity. So a mark is a number that is unique in the
// process, and a callback is made through one stack frame for each of its binary
// digits. A call that is about to wait looks for those frames on its own stack.
type mark struct {
	number uint64
	frames []uintptr // the return addresses that call leaves, innermost first
}

var lastMark atomic.Uint64

func newMark() *mark {
	m := &mark{number: lastMark.Add(1)}
	m.frames = make([]uintptr, bits.Len64(m.number)+1)
	m.call(func() { runtime.Callers(2, m.frames) })
	return m
}

// call calls f with the mark on the stack. Its own frame shows where the digits end.
//
//go:noinline
func (m *mark) call(f func()) { spell(m.number, f) }

// spell has a call site, and so a return address, for each value of a digit.
//
//go:noinline
func spell(number uint64, f func()) {
	switch {
	case number == 1:
		f()
	case number%2 == 0:
		spell(number/2, f)
	default:
		spell((number-1)/2, f)
	}
}

// stack is the return addresses of a goroutine, innermost first.
type stack []uintptr

func currentStack() stack {
	for size := 64; ; size *= 2 {
		s := make(stack, size)
		if n := runtime.Callers(0, s); n < size {
			return s[:n]
		}
	}
}

func (s stack) has(m *mark) bool {
	for ; len(s) >= len(m.frames); s = s[1:] {
		if slices.Equal(s[:len(m.frames)], m.frames) {
			return true
		}
	}
	return false
}

// hasAnyLike reports whether s has any node's mark. All share their innermost frame with m.
func (s stack) hasAnyLike(m *mark) bool { return slices.Contains(s, m.frames[0]) }
