package storage

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
)

const (
	maxGroups   = 1 << 16
	maxNameSize = 255
)

// Shared is a host's storage: one directory, one journal and one database for up
// to 65,536 groups. One sync covers the writes of all groups that wait. Its
// methods are safe for concurrent use.
//
// A failed write or sync fails all further writes of every group. A write that
// is refused, or damage to a group's records, concerns that group alone.
type Shared struct {
	readOnly bool
	// Two goroutines do the writing. The writer has the journal, and the folder the database.
	files
	dir       string
	disk      disk
	tuning    tuning
	running   sync.WaitGroup
	residence residence

	// These belong to the writer.
	buffer []byte
	staged []request

	mu sync.Mutex
	catalog
	open      map[string]*Group // nil while the name is being opened, deleted or set aside
	queue     []request         // for the writer
	large     []request         // for the folder
	unended   int               // requests, wherever they are
	unfolded  []*member         // those with pending writes that no fold has set out to take
	untrimmed []*member         // those that may have compacted records in the database
	sequence  uint64            // of the last frame
	start     int64             // the position from which the database may lack the frames' writes
	end       int64             // the position after the last frame
	behind    bool              // the database lacks something that the journal holds
	full      bool              // the writer waits for room in the ring
	closed    bool
	failed    error
	failure   chan error // gets failed
	reported  bool       // a caller has been given failed
	forWriter sync.Cond  // there is a request, or room in the ring
	forFolder sync.Cond
	ended     sync.Cond // requests or a commit have ended, or open has changed
}

// Groups returns the names of the groups that have stored data, sorted.
func (s *Shared) Groups() []string {
	s.mu.Lock()
	var names []string
	for name, m := range s.names {
		if m.serial > 0 {
			names = append(names, name)
		}
	}
	s.mu.Unlock()
	slices.Sort(names)
	return names
}

// Delete removes a closed group's records and files, and all that was set aside
// under its name, and stores the notes in the same atomic step. The change is
// durable on return, and the database's pages become free soon after. A name
// that has no data is no error. If the group is open, the error matches ErrLocked.
func (s *Shared) Delete(name string, notes ...Note) error {
	if err := s.reserve(name); err != nil {
		return err
	}
	defer s.letGo(name)
	s.mu.Lock()
	members := slices.Clone(s.asides[name])
	if m := s.names[name]; m != nil {
		members = append(members, m)
	}
	s.mu.Unlock()
	var pieces []byte
	for _, m := range members {
		pieces = appendListing(pieces, m.number, deleted, "")
	}
	if err := s.change(pieces, notes); err != nil {
		return err
	}
	var errs []error
	for _, m := range members {
		errs = append(errs, s.sweepGroup(m, ""))
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("the group is deleted, but some of its files stay until the next start: %w", err)
	}
	return nil
}

// SetAside keeps a closed group's records and files, and leaves its name empty.
// The data stays where it is until Delete, and where describes that place for
// people. If the group is open, the error matches ErrLocked.
func (s *Shared) SetAside(name string) (where string, err error) {
	if err := s.reserve(name); err != nil {
		return "", err
	}
	defer s.letGo(name)
	s.mu.Lock()
	var number owner
	if m := s.names[name]; m != nil {
		number = m.number
	} else {
		number = s.newNumber()
	}
	s.mu.Unlock()
	if err := s.change(appendListing(nil, number, aside, name), nil); err != nil {
		return "", err
	}
	return s.place(number), nil
}

// Asides returns what SetAside has returned for a name since its last Delete, oldest first.
func (s *Shared) Asides(name string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var places []string
	for _, m := range s.asides[name] {
		places = append(places, s.place(m.number))
	}
	return places
}

func (s *Shared) place(number owner) string {
	return fmt.Sprintf("%s (group number %d)", filepath.Join(s.dir, databaseName), number)
}

// reserve keeps all others from a name until letGo.
func (s *Shared) reserve(name string) error {
	if name == "" || len(name) > maxNameSize {
		return fmt.Errorf("a group's name has 1 to %d bytes, and this one has %d", maxNameSize, len(name))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil {
		return err
	}
	if _, taken := s.open[name]; taken {
		return fmt.Errorf("group %q: %w", name, ErrLocked)
	}
	s.open[name] = nil
	return nil
}

func (s *Shared) letGo(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A group that never wrote is forgotten.
	if m := s.names[name]; m != nil && m.state == unlisted {
		delete(s.names, name)
		delete(s.numbers, m.number)
	}
	delete(s.open, name)
	s.ended.Broadcast()
}

// usable says why the store takes no changes, if so. The caller holds mu.
func (s *Shared) usable() error {
	switch {
	case s.closed:
		return fmt.Errorf("%s: %w", s.dir, errClosed)
	case s.failed != nil:
		s.reported = true
		return fmt.Errorf("an earlier write failed: %w", s.failed)
	}
	return nil
}

// Failed returns a channel that receives one error once a write or sync has failed. That
// may be in the background, where no caller would learn of it before its next write.
func (s *Shared) Failed() <-chan error { return s.failure }

// fail ends all writing if err is not nil. The caller holds mu.
func (s *Shared) fail(err error) {
	if err != nil && s.failed == nil {
		s.failed = err
		s.failure <- err
		s.forWriter.Signal()
		s.forFolder.Signal()
	}
}

// Close waits for the writes that have begun, closes the groups that are still
// open, and folds the journal unless a write has failed.
func (s *Shared) Close() error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return nil
	}
	s.closed = true
	s.forWriter.Signal()
	s.forFolder.Signal()
	var errs []error
	// No file may be touched once the directory's lock is gone.
	for len(s.open) > 0 {
		var groups []*Group
		for _, g := range s.open {
			if g != nil && !g.closing {
				groups = append(groups, g)
			}
		}
		if len(groups) == 0 {
			s.ended.Wait()
		}
		s.mu.Unlock()
		for _, g := range groups {
			errs = append(errs, g.Close())
		}
		s.mu.Lock()
	}
	s.mu.Unlock()
	s.running.Wait()
	switch {
	case s.failed != nil && !s.reported:
		errs = append(errs, s.failed)
	case s.failed == nil && !s.readOnly:
		if s.behind {
			errs = append(errs, s.checkpoint(s.sequence, s.sequence))
		}
		errs = append(errs, s.checkFiles())
	}
	errs = append(errs, s.closeFiles())
	s.residence.forget() // now that no read is under way
	return errors.Join(errs...)
}
