package raftdir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/storage"
)

const (
	walMetaName = "wal-meta.db"
	// walCodec is raft-wal's own encoding of a log.
	walCodec = 1
	// maxSegment follows from the 32-bit offsets in a segment.
	maxSegment = 1 << 32
)

var walSegmentName = regexp.MustCompile(`^\d{20}-([0-9a-f]{16})\.wal$`)

// walLog is a directory of raft-wal: a bolt file that lists the segments, and those.
type walLog struct {
	*boltFile
	segments      []segment
	dropTornWrite bool
	dropped       string // says what has been
}

// segment is an entry in that list. A file may hold logs outside MinIndex and
// MaxIndex, which have been deleted. The last segment is not sealed, and has no MaxIndex.
type segment struct {
	ID, Codec                     uint64
	BaseIndex, MinIndex, MaxIndex uint64
	SealTime                      time.Time
	SizeLimit                     int64 // the file is created at this size
}

func openWAL(dir string, dropTornWrite bool) (logStore, error) {
	meta, err := openBolt(filepath.Join(dir, walMetaName))
	if errors.Is(err, storage.ErrLocked) {
		return nil, fmt.Errorf("%w, and end its process: raft-wal may keep its lock after Close", err)
	}
	if err != nil {
		return nil, err
	}
	var state struct{ Segments []segment }
	err = meta.view(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket([]byte("wal-meta"))
		if bucket == nil {
			return errors.New("it has no list of segments")
		}
		return json.Unmarshal(bucket.Get([]byte("m")), &state)
	})
	w := &walLog{boltFile: meta, segments: state.Segments, dropTornWrite: dropTornWrite}
	if err == nil {
		err = w.checkList()
	}
	if err != nil {
		return nil, errors.Join(err, meta.close())
	}
	return w, nil
}

// checkList stands in for the checksum that the list lacks. A list that is damaged, or
// older than the segments, would otherwise pass for a shorter log.
func (w *walLog) checkList() error {
	last := len(w.segments) - 1
	if last < 0 {
		return damaged(w.path, "lists no segment")
	}
	for i, s := range w.segments {
		if s.sealed() == (i == last) || (i > 0 && (s.BaseIndex != w.segments[i-1].MaxIndex+1 || s.MinIndex != s.BaseIndex)) {
			return damaged(w.path, "lists segments that do not follow each other, at index %d", s.BaseIndex)
		}
	}
	files, err := os.ReadDir(filepath.Dir(w.path))
	for _, f := range files {
		// raft-wal lists a segment before it creates the file, and IDs only rise.
		if name := walSegmentName.FindStringSubmatch(f.Name()); name != nil && name[1] > fmt.Sprintf("%016x", w.segments[last].ID) {
			return damaged(w.path, "is older than the segment %s", f.Name())
		}
	}
	return err
}

// begins is known even if all logs have been deleted.
func (w *walLog) begins() uint64 { return w.segments[0].MinIndex }

// empty is false even without logs: unlike a bolt file, the directory is never only a stable store.
func (w *walLog) empty() bool { return false }

func (w *walLog) scan(from uint64, fn func(*raft.Log) bool) error {
	for _, s := range w.segments {
		if s.sealed() && s.MaxIndex < from {
			continue
		}
		if more, err := w.scanSegment(s, max(from, s.MinIndex), fn); err != nil || !more {
			return err
		}
	}
	return nil
}

func (s *segment) sealed() bool { return !s.SealTime.IsZero() }

func (w *walLog) scanSegment(s segment, from uint64, fn func(*raft.Log) bool) (more bool, err error) {
	path := filepath.Join(filepath.Dir(w.path), fmt.Sprintf("%020d-%016x.wal", s.BaseIndex, s.ID))
	data, err := s.read(path)
	if err != nil {
		return false, err
	}
	entries, rest := wholeWrites(data)
	next := s.BaseIndex + uint64(len(entries))
	switch {
	case len(entries) > 0 && !s.heads(data):
		return false, damaged(path, "has the header of another segment, or of an unknown version")
	case s.sealed() && next > s.MaxIndex:
		entries = entries[:max(s.MaxIndex+1, s.BaseIndex)-s.BaseIndex]
	case s.sealed() || holdsWrite(rest):
		return false, damaged(path, "fails its checksum, or ends, at index %d", next)
	case allZero(rest):
	case w.dropTornWrite:
		w.dropped = fmt.Sprintf("%s ends in a torn write, which is left out: index %d and any after it", path, next)
	default:
		return false, damaged(path, "ends in a torn write at index %d. A crash leaves that, and then the write was never acknowledged; so can damage. "+
			"Import from the other nodes, or if this one crashed, have the torn write dropped", next)
	}
	for i, entry := range entries {
		index := s.BaseIndex + uint64(i)
		if index < from {
			continue
		}
		l, ok := decodeEntry(entry)
		if !ok || l.Index != index {
			return false, damaged(path, "has a log at index %d that cannot be decoded", index)
		}
		if !fn(l) {
			return false, nil
		}
	}
	return true, nil
}

func (s *segment) read(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged(path, "is missing; it holds the log from index %d", s.MinIndex)
	case err != nil:
		return nil, err
	case s.Codec != walCodec:
		return nil, fmt.Errorf("%s is in the codec %d, and only raft-wal's own can be read", path, s.Codec)
	case info.Size() < s.SizeLimit:
		return nil, damaged(path, "is cut short, to %d of %d bytes", info.Size(), s.SizeLimit)
	case info.Size() > maxSegment:
		return nil, damaged(path, "has the impossible size of %d bytes", info.Size())
	}
	return os.ReadFile(path)
}
