package storage

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
)

const (
	maxNoteKeySize   = 1 << 10
	maxNoteValueSize = 64 << 10
	maxNotesSize     = 64 << 20 // of all notes, each with noteOverhead
	noteOverhead     = 64
)

// Note is a small record of the host's own. Key has 1 to 1,024 bytes, and Value up
// to 64 KiB. One call stores up to 768 KiB of notes, and a store holds up to 64 MiB.
type Note struct {
	Key   string
	Value []byte
}

func (n Note) size() int {
	if n.Value == nil {
		return 0
	}
	return noteOverhead + len(n.Key) + len(n.Value)
}

// Notes returns all notes, sorted by key.
func (s *Shared) Notes() ([]Note, error) {
	s.mu.Lock()
	all, closed := maps.Clone(s.notes), s.closed
	s.mu.Unlock()
	if closed {
		return nil, fmt.Errorf("%s: %w", s.dir, errClosed)
	}
	var notes []Note
	for _, key := range slices.Sorted(maps.Keys(all)) {
		notes = append(notes, Note{key, bytes.Clone(all[key])})
	}
	return notes, nil
}

// Put stores notes atomically, and returns once they are durable. A nil Value removes a note.
func (s *Shared) Put(notes ...Note) error { return s.change(nil, notes) }

// change makes pieces for the catalog durable, together with notes.
func (s *Shared) change(pieces []byte, notes []Note) error {
	if s.readOnly {
		return fmt.Errorf("%s: %w", s.dir, errReadOnly)
	}
	for _, n := range notes {
		if n.Key == "" || len(n.Key) > maxNoteKeySize || len(n.Value) > maxNoteValueSize {
			return fmt.Errorf("a note has a key of 1 to %d bytes and a value of up to %d, and this one has %d and %d", maxNoteKeySize, maxNoteValueSize, len(n.Key), len(n.Value))
		}
		if pieces = appendNote(pieces, n); len(pieces) > s.share() {
			break
		}
	}
	if len(pieces) > s.share() {
		return fmt.Errorf("the notes are above the limit of %d bytes for one call", s.share())
	}
	result, growth := make(chan error, 1), 0
	s.mu.Lock()
	for _, n := range notes {
		growth += max(0, n.size()-Note{n.Key, s.notes[n.Key]}.size())
	}
	err := s.usable()
	if err == nil && growth > 0 && s.notesSize+s.notesComing+growth > maxNotesSize {
		err = fmt.Errorf("the store's notes would be above their limit of %d bytes", maxNotesSize)
	}
	if err != nil || len(pieces) == 0 {
		s.mu.Unlock()
		return err
	}
	s.notesComing += growth
	s.submit(request{pieces: pieces, size: len(pieces), done: func(err error) { result <- err }})
	s.mu.Unlock()
	err = <-result
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notesComing -= growth
	return err
}
