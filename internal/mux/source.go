package mux

import (
	"errors"
	"sync/atomic"

	"github.com/heardof/heardof/internal/bridge"
)

const (
	// A turn ends once it has sent quantum bytes, and a larger message leaves in pieces.
	quantum = 16 << 10
	// A frame ends with the turn that takes it to frameSize, and so stays below bridge.MaxFrame.
	frameSize = 32 << 10
	// overdraft is how far light flows may go beyond the connection's room. Heavy ones use that up,
	// and a small message should not wait for a receipt.
	overdraft = 256 << 10
	// A heavy flow gets a turn at the latest when light ones have sent this much ahead of it.
	heavyPatience = 4 * quantum
)

var errNumbers = errors.New("too many closed groups have yet to be reported")

// source turns a lane's queue into the frames of one connection. It implements bridge.Source.
type source struct {
	lane    *lane
	out     bridge.Outlet
	beatDue atomic.Bool

	// numbers counts those that were ever given to a group, of which free may be given again.
	numbers uint32
	free    []uint32
	// overtaken is how much light flows have sent while heavy ones waited.
	overtaken int
}

func (s *source) Close() { s.lane.host.hungUp(s) }

func (s *source) Fill(dst []byte, room int) (filled []byte, more bool) {
	l, start := s.lane, len(dst)
	if s.beatDue.Load() && s.beatDue.Swap(false) {
		dst = l.host.appendBeat(dst)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.source.Load() != s {
		return dst, false
	}
	if l.woken.Swap(false) {
		l.busyAt.Store(l.now())
	}
	for len(dst)-start < frameSize {
		if len(l.own) > 0 {
			dst, l.ownSize = append(dst, l.own[0]...), l.ownSize-len(l.own[0])-ownCost
			if l.own[0], l.own = nil, l.own[1:]; len(l.own) == 0 {
				l.own = nil
			}
			continue
		}
		before, q := len(dst), s.next(room-(len(dst)-start))
		if q == nil {
			// If this frame has used up the room, the next call waits for more.
			return dst, len(dst) > start && (l.light.first != nil || l.heavy.first != nil)
		}
		f := q.pop()
		dst = s.turn(dst, f)
		if s.overtaken += len(dst) - before; q == &l.heavy || l.heavy.first == nil {
			s.overtaken = 0
		}
		if f.first != nil {
			l.heavy.push(f)
		}
	}
	return dst, true
}

// next returns the line whose turn it is, or nil if none may send.
func (s *source) next(room int) *line {
	switch l := s.lane; {
	case room <= -overdraft:
	case l.heavy.first != nil && (s.overtaken >= heavyPatience || l.light.first == nil && room > 0):
		return &l.heavy
	case l.light.first != nil:
		return &l.light
	}
	return nil
}

// turn appends about a quantum of f.
func (s *source) turn(dst []byte, f *flow) []byte {
	l := s.lane
	for end := len(dst) + quantum; f.first != nil && len(dst) < end; {
		it := f.first
		if !l.bound(f) && !s.number(f) {
			s.out.Break(errNumbers)
			l.discard(f)
			break
		}
		n := int(f.number)
		if f.told != it.from {
			dst, f.told = appendIdentity(appendNumber(append(dst, recordBind), n), it.from), it.from
		}
		switch {
		case it.kind == recordEnd:
			s.free, f.told = append(s.free, f.number), nil
			fallthrough
		case it.kind == recordHere:
			dst = appendNumber(append(dst, it.kind), n)
		case it.size() <= quantum:
			dst = appendBytes(appendBytes(appendNumber(append(dst, recordMessage), n), it.head), it.data)
		default:
			if dst = appendPiece(dst, n, it); it.sent < it.size() {
				continue
			}
		}
		l.shift(f)
	}
	return dst
}

// number gives f one, if any is left.
func (s *source) number(f *flow) bool {
	switch last := len(s.free) - 1; {
	case last >= 0:
		f.number, s.free = s.free[last], s.free[:last]
	case s.numbers < maxNumbers:
		f.number = s.numbers
		s.numbers++
	default:
		return false
	}
	f.told, f.connection = nil, s.lane.connections
	return true
}

// appendPiece appends the next part of a large message.
func appendPiece(dst []byte, number int, it *item) []byte {
	if it.sent == 0 {
		dst = appendNumber(appendNumber(appendNumber(append(dst, recordBegin), number), len(it.head)), len(it.data))
	}
	var rest []byte
	if it.sent < len(it.head) {
		rest = it.head[it.sent:]
	} else {
		rest = it.data[it.sent-len(it.head):]
	}
	piece := rest[:min(len(rest), quantum)]
	it.sent += len(piece)
	return appendBytes(appendNumber(append(dst, recordPiece), number), piece)
}
