package storage

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log"
)

// request is a group's write, or a change of the catalog. There is at most one
// for each open group, and one for each call that waits.
type request struct {
	done func(error)
	size int // in the journal; a lower bound until it has been encoded
	err  error

	pieces []byte // the change of the catalog

	group *Group // whose write it is
	route route
	// from, entries and to divide the request's part of the frame into catalog pieces and the write's entries.
	from, entries, to int
}

// route is the way that a write takes to the disk.
type route byte

const (
	// byJournal is the usual way.
	byJournal route = iota
	// byDatabase is that of a large write, which the folder commits while the journal serves the other groups.
	byDatabase
	// committed follows byDatabase. bbolt silently falls back to its previous commit if the newest
	// meta page is damaged, so an empty write goes to the journal before the large one is
	// acknowledged. Recovery then sees a gap in the group's serials.
	committed
)

// smallShare says which writes are small: those up to this fraction of a share.
const smallShare = 32

// share is how much of one frame the small writes get together, and how much the
// others get. So no number of large writes keeps a small one from the next sync.
func (s *Shared) share() int {
	return min(s.tuning.directAbove, (int(s.journal.maxFrame())-frameHeaderSize)/2)
}

// submit queues a request. The caller holds mu.
func (s *Shared) submit(r request) {
	s.queue = append(s.queue, r)
	s.unended++
	s.forWriter.Signal()
}

// writeLoop is the writer. Each round makes one frame of the requests that wait.
func (s *Shared) writeLoop() {
	defer s.running.Done()
	var waiting []request
	for {
		s.mu.Lock()
		for len(waiting)+len(s.queue) == 0 {
			if s.closed && s.unended == 0 {
				s.forFolder.Signal()
				s.mu.Unlock()
				return
			}
			s.forWriter.Wait()
		}
		waiting = append(waiting, s.queue...)
		clear(s.queue)
		s.queue = s.queue[:0]
		// When folds lag, the rest of the ring is kept for small writes.
		crowded, err := s.end-s.start > s.journal.ring*3/4, s.failed
		s.mu.Unlock()

		var data []byte
		if err != nil {
			s.staged, waiting = append(s.staged, waiting...), nil
		} else if data, waiting = s.stage(waiting, crowded); len(data) > frameHeaderSize {
			err = s.appendFrame(data)
		}
		s.finish(bytes.Clone(data), err)
	}
}

// stage encodes the requests that fit into one frame, moves them to s.staged, and returns the rest.
func (s *Shared) stage(waiting []request, crowded bool) (data []byte, rest []request) {
	data, rest = slices.Grow(s.buffer[:0], blockSize)[:frameHeaderSize], waiting[:0]
	share := s.share()
	small, other := share, share // the room that is left
	for i := range waiting {
		r := &waiting[i]
		room := &small
		if r.size > share/smallShare {
			room = &other
		}
		if r.group != nil && r.route == byJournal && (r.size > share || crowded && room == &other) {
			r.route, r.size, room = byDatabase, 0, &small
		}
		if r.from = len(data); r.size <= *room {
			data = r.encode(data)
			r.size = len(data) - r.from
		}
		if r.size > *room {
			// Later requests must not pass it for ever, so they wait too.
			if data, rest = data[:r.from], append(rest, *r); r.size <= share {
				*room = -1
			}
			continue
		}
		*room -= r.size
		s.staged = append(s.staged, *r)
	}
	clear(waiting[len(rest):])
	s.buffer = slices.Grow(data, padded(len(data))-len(data))
	return s.buffer, rest
}

// encode appends the request's pieces, or sets its err. While a group has a
// request, only the holder of that changes the group's state, serial and marks.
func (r *request) encode(data []byte) []byte {
	if r.group == nil {
		r.entries = len(data) + len(r.pieces)
		return append(data, r.pieces...)
	}
	g, m := r.group, r.group.member
	w := &g.write
	if r.route == committed {
		w = nil
	} else if r.err == nil {
		g.after, r.err = m.marks.after(w)
	}
	if r.err != nil {
		return data
	}
	longer := data
	if m.state == unlisted {
		longer = appendListing(longer, m.number, current, m.name)
	}
	if r.entries = len(longer); r.route == byDatabase {
		return longer
	}
	if longer, r.err = appendWritePiece(longer, m.number, m.serial+1, w, g.after); r.err != nil {
		return data
	}
	r.to = len(longer)
	return longer
}

// appendFrame makes the next frame durable. It counts once finish or checkpoint has taken it in.
func (s *Shared) appendFrame(data []byte) error {
	s.mu.Lock()
	f := s.nextFrame(len(data))
	for s.failed == nil && f.end()-s.start > s.journal.ring {
		s.full = true
		s.forFolder.Signal()
		s.forWriter.Wait()
	}
	s.full = false
	failed := s.failed
	s.mu.Unlock()
	if failed != nil {
		return failed
	}
	return s.journal.write(f, data)
}

func (s *Shared) nextFrame(size int) frame {
	return frame{sequence: s.sequence + 1, position: s.journal.place(s.end, size), size: size}
}

// finish takes in the frame data, unless err says that it is not durable, and ends the staged requests.
func (s *Shared) finish(data []byte, err error) {
	s.mu.Lock()
	if s.fail(err); err == nil && len(data) > frameHeaderSize {
		f := s.nextFrame(len(data))
		s.sequence, s.end, s.behind = f.sequence, f.end(), true
	}
	for i := range s.staged {
		r := &s.staged[i]
		if r.err == nil && err == nil {
			err = s.takeIn(r, data)
			s.fail(err)
		}
		if r.err == nil && err != nil {
			r.err, s.reported = err, true
		}
		if r.err == nil && r.route == byDatabase {
			s.large = append(s.large, *r)
			r.done = nil
			continue
		}
		if s.unended--; r.group != nil {
			r.group.writing, r.group.write = false, log.Write{}
		}
	}
	if s.folderHasWork() {
		s.forFolder.Signal()
	}
	s.ended.Broadcast()
	s.mu.Unlock()
	for i := range s.staged {
		if r := &s.staged[i]; r.done != nil {
			r.done(r.err)
		}
	}
	clear(s.staged)
	s.staged = s.staged[:0]
}

// takeIn applies a request whose frame is durable. The caller holds mu.
func (s *Shared) takeIn(r *request, data []byte) error {
	if err := s.replay(data[r.from:r.entries], false); err != nil {
		return fmt.Errorf("%s: %w", s.journal.path, err)
	}
	if g := r.group; g != nil && r.route != byDatabase {
		g.member.marks = g.after
		s.addPending(g.member, pending{data[r.entries+writeHeaderSize : r.to], spanOf(&g.write)})
	}
	return nil
}

func (s *Shared) addPending(m *member, p pending) {
	m.serial, m.pending = m.serial+1, append(m.pending, p)
	if !m.queued {
		m.queued, s.unfolded = true, append(s.unfolded, m)
	}
}
