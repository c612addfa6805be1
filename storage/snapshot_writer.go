package storage

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/heardof/heardof/log"
)

const (
	snapshotBuffer = 256 << 10
	// snapshotSyncBytes bounds one sync, behind which the log's writes may queue.
	snapshotSyncBytes = 2 << 20
	// snapshotReserve is the space that a large snapshot leaves to the database until
	// it is known to fit. A snapshot that finds the disk full can be retried, but a
	// commit cannot.
	snapshotReserve = 8 << 20
	// snapshotMargin is the space that it leaves in any case.
	snapshotMargin = 1 << 20
)

var errSnapshotEnded = errors.New("the snapshot is already committed or aborted")

type snapshotWriter struct {
	files    *snapshotFiles
	path     string
	file     file
	buffer   *bufio.Writer
	hash     hash.Hash
	snapshot log.Snapshot
	// held, unless nil, takes the contents that would reach into the reserve. Its
	// capacity is what the disk has room for. Commit writes it out: only a snapshot
	// lets the log be compacted, so refusing one that fits would fill the disk.
	held  []byte
	ended bool
	err   error // the first failure; a later sync could succeed without the data
}

// CreateSnapshot implements [Store].
func (f *snapshotFiles) CreateSnapshot(slot uint64, ledger []byte) (SnapshotWriter, error) {
	if err := f.writable(); err != nil {
		return nil, err
	}
	path := filepath.Join(f.dir, fmt.Sprint(f.prefix+snapshotPrefix, f.started.Add(1), snapshotSuffix, temporarySuffix))
	file, err := f.disk.open(path, createFlags)
	if err != nil {
		return nil, err
	}
	s := log.Snapshot{Slot: slot, Ledger: bytes.Clone(ledger)}
	buffer := bufio.NewWriterSize(io.NewOffsetWriter(file, snapshotHeaderSize), snapshotBuffer)
	return &snapshotWriter{files: f, path: path, file: file, buffer: buffer, hash: s.Hash(), snapshot: s}, nil
}

func (w *snapshotWriter) Write(p []byte) (written int, _ error) {
	for w.err == nil && written < len(p) {
		room := snapshotSyncBytes - int(w.snapshot.Size%snapshotSyncBytes)
		part := p[written:min(len(p), written+room)]
		if w.err = w.put(part); w.err != nil {
			break
		}
		w.hash.Write(part)
		w.snapshot.Size, written = w.snapshot.Size+int64(len(part)), written+len(part)
		if len(part) == room && w.held == nil {
			w.err = cmp.Or(w.buffer.Flush(), w.file.Sync())
			w.checkSpace()
		}
	}
	if w.err != nil {
		w.drop() // now, as the database may need the space before the caller aborts
	}
	return written, w.err
}

func (w *snapshotWriter) put(p []byte) error {
	switch {
	case w.held == nil:
		_, err := w.buffer.Write(p)
		return err
	case len(p) > cap(w.held)-len(w.held):
		return fmt.Errorf("write %s: %w for more than %d bytes", w.path, syscall.ENOSPC, w.snapshot.Size+int64(cap(w.held)-len(w.held)))
	}
	w.held = append(w.held, p...)
	return nil
}

// checkSpace begins to hold the contents back if those up to the next sync could reach into the reserve.
func (w *snapshotWriter) checkSpace() {
	if free, known := w.files.disk.freeSpace(w.files.dir); known && free < snapshotSyncBytes+snapshotReserve {
		w.held = make([]byte, 0, free-min(free, snapshotMargin))
	}
}

// flush writes out all contents that are still in memory.
func (w *snapshotWriter) flush() error {
	if len(w.held) > 0 {
		// The log may have grown since checkSpace.
		if free, known := w.files.disk.freeSpace(w.files.dir); known && free < uint64(len(w.held))+snapshotMargin {
			return fmt.Errorf("write %s: %w for its last %d bytes", w.path, syscall.ENOSPC, len(w.held))
		}
	}
	_, err := w.buffer.Write(w.held)
	return cmp.Or(err, w.buffer.Flush())
}

func (w *snapshotWriter) Commit() (log.Snapshot, error) {
	defer w.Abort()
	if err := cmp.Or(w.err, w.files.writable()); err != nil {
		return log.Snapshot{}, err
	}
	s := w.snapshot
	s.Sum = [32]byte(w.hash.Sum(nil))
	err := w.flush()
	if err == nil {
		_, err = w.file.WriteAt(snapshotHeader(s), 0)
	}
	if err == nil {
		err = errors.Join(w.file.Sync(), w.file.Close())
	}
	if err == nil {
		err = w.files.name(w.path, s)
	}
	if err != nil {
		return log.Snapshot{}, err
	}
	w.ended, w.err = true, errSnapshotEnded
	return s, nil
}

// name durably renames a finished file to the name of its snapshot.
func (f *snapshotFiles) name(temporary string, s log.Snapshot) error {
	f.naming.Lock()
	defer f.naming.Unlock()
	path := f.path(s)
	_, statErr := os.Lstat(path)
	if err := f.disk.rename(temporary, path); err != nil {
		return err
	}
	err := f.disk.syncDir(f.dir)
	// A name that was there before may be the recorded snapshot's, so it stays.
	if err != nil && errors.Is(statErr, fs.ErrNotExist) {
		err = errors.Join(err, f.disk.remove(path))
	}
	return err
}

func (w *snapshotWriter) Abort() {
	w.drop()
	w.err = errSnapshotEnded
}

// drop closes and removes the unfinished file.
func (w *snapshotWriter) drop() {
	if w.ended {
		return
	}
	w.ended = true
	_ = w.file.Close()
	// After Close the name may be another store's. Open removes what stays behind.
	if w.files.writable() == nil {
		_ = w.files.disk.remove(w.path)
	}
}
