package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/internal/durable/datadir"
)

// sharedTuning folds seldom, because a fold rewrites a few pages for each group
// that has written, however little that was.
var sharedTuning = tuning{ring: 64 << 20, foldAt: 32 << 20, directAbove: 768 << 10}

// OpenShared opens a host's store in dir, and creates it if dir is new or holds
// none. It takes the path as [Open] does, and refuses a lone node's directory.
//
// If what the groups share is damaged, the error matches ErrDamaged and the store
// stays as it is; [SetAside] can then move it away. Damage to one group's records
// shows only when that group is opened or read.
func OpenShared(dir string) (*Shared, error) {
	at, err := datadir.Resolve(dir)
	if err != nil {
		return nil, err
	}
	if err := durable.MkdirAll(at.Path); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	return openShared(osDisk{}, at.Path, sharedTuning)
}

// OpenSharedReadOnly is [OpenReadOnly] for a host's store. Every call that would change it fails.
func OpenSharedReadOnly(path string) (*Shared, error) {
	dir, lock, err := lockToRead(path, hostLayout)
	if err != nil {
		return nil, err
	}
	s := newShared(osDisk{}, dir, sharedTuning)
	s.readOnly, s.lock = true, lock
	if err := s.attach(os.O_RDONLY); err != nil {
		return nil, errors.Join(err, s.closeFiles())
	}
	return s, nil
}

func newShared(d disk, dir string, t tuning) *Shared {
	s := &Shared{files: filesIn(d, dir), dir: dir, disk: d, tuning: t, catalog: newCatalog(), open: map[string]*Group{}, failure: make(chan error, 1)}
	s.forWriter.L, s.forFolder.L, s.ended.L = &s.mu, &s.mu, &s.mu
	return s
}

func openShared(d disk, dir string, t tuning) (_ *Shared, err error) {
	s := newShared(d, dir, t)
	if s.lock, err = lockDir(dir, os.O_CREATE); err != nil {
		return nil, err
	}
	if err = ensure(d, dir, hostLayout, func() error { return create(d, dir, journal{ring: t.ring, shared: true}, createIndex) }); err == nil {
		// The successor of a damaged store needs the space too.
		if err = s.attach(os.O_RDWR); err == nil || errors.Is(err, ErrDamaged) {
			err = errors.Join(err, s.sweep(false))
		}
	}
	if err == nil {
		err = s.resume()
	}
	if err != nil {
		return nil, errors.Join(err, s.closeFiles())
	}
	s.running.Add(2)
	go s.writeLoop()
	go s.foldLoop()
	return s, nil
}

// attach opens the files, and reads the catalog and the unfolded writes. It changes nothing.
func (s *Shared) attach(flag int) error {
	if err := s.openFiles(flag, hostLayout); err != nil {
		return err
	}
	var h sharedHead
	err := s.database.transact(false, func(tx *bbolt.Tx) error {
		x, err := openIndex(tx)
		if err != nil {
			return err
		}
		h = x.head
		return x.load(&s.catalog)
	})
	if err != nil {
		return err
	}
	r, err := s.journal.recover(head{ID: h.ID, Sequence: h.Sequence, Journaled: h.Journaled})
	if err != nil {
		return err
	}
	s.sequence, s.end = h.Sequence+uint64(len(r.frames)), r.end
	if s.sequence < h.Journaled {
		return s.journal.damaged("frame %d is broken, but was once whole", s.sequence+1)
	}
	for _, f := range r.frames {
		if err := s.replay(f.entries, f.sequence <= h.Journaled); err != nil {
			return fmt.Errorf("%s: frame %d: %w", s.journal.path, f.sequence, err)
		}
	}
	return nil
}

// replay takes in a frame's pieces, and keeps references to them. If indexed, the
// catalog already has the frame's changes, and maybe later ones.
func (s *Shared) replay(pieces []byte, indexed bool) error {
	for len(pieces) > 0 {
		kind, body, rest, err := cutPiece(pieces)
		switch {
		case err != nil:
		case kind == writePiece:
			err = s.replayWrite(body, indexed)
		case !indexed:
			err = s.apply(kind, body)
		}
		if err != nil {
			return err
		}
		pieces = rest
	}
	return nil
}

func (s *Shared) replayWrite(body []byte, indexed bool) error {
	if len(body) < 16 {
		return errMalformedPiece
	}
	number, serial := owner(binary.BigEndian.Uint64(body)), binary.BigEndian.Uint64(body[8:])
	switch m := s.numbers[number]; {
	case m == nil && !indexed:
		return fmt.Errorf("%w: it has a write of the unknown group number %d", ErrDamaged, number)
	case m == nil || m.state == deleted || serial <= m.serial:
	case serial != m.serial+1:
		return fmt.Errorf("%w: write %d of group number %d is there, but write %d is neither there nor in %s", ErrDamaged, serial, number, m.serial+1, databaseName)
	default:
		s.addPending(m, pending{body[16:], allSlots})
	}
	return nil
}

// resume readies an attached store for writing, in the steps of [Bolt.resume] and for its reasons.
func (s *Shared) resume() error {
	s.journal.file = bypassCache(s.journal.file)
	if err := s.database.guard(s.database.bolt.Sync); err != nil {
		return err
	}
	if err := s.checkpoint(s.sequence+1, 0); err != nil {
		return err
	}
	return s.sweep(true)
}

// sweep removes the files that nothing ever refers to. Once the catalog is durable, it also removes
// those of groups that are gone, and tells the other groups of theirs.
func (s *Shared) sweep(durable bool) error {
	entries, err := os.ReadDir(s.dir)
	for _, e := range entries {
		number, finished := datadir.GroupNumber(e)
		switch m := s.numbers[owner(number)]; {
		case number == 0 || finished && !durable:
		case finished && m != nil && m.state != deleted:
			m.fileNames = append(m.fileNames, e.Name())
		default:
			err = errors.Join(err, s.disk.remove(filepath.Join(s.dir, e.Name())))
		}
	}
	return err
}
