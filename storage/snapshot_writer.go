package storage

import (
	"bufio"
	"bytes"
	"errors"
	"hash"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/log"
)

const (
	snapshotBuffer = 256 << 10
	// snapshotSyncBytes bounds one sync, behind which the log's writes may queue.
	snapshotSyncBytes = 2 << 20
)

var errSnapshotEnded = errors.New("the snapshot is already committed or aborted")

type snapshotWriter struct {
	dir      string
	file     *os.File
	buffer   *bufio.Writer
	hash     hash.Hash
	snapshot log.Snapshot
	ended    bool
	err      error // the first failure; a later sync could succeed without the data
}

// CreateSnapshot implements [Store].
func (f *snapshotFiles) CreateSnapshot(slot uint64, ledger []byte) (SnapshotWriter, error) {
	file, err := os.CreateTemp(f.dir, snapshotPrefix+"*"+snapshotSuffix+temporarySuffix)
	if err != nil {
		return nil, err
	}
	s := log.Snapshot{Slot: slot, Ledger: bytes.Clone(ledger)}
	w := &snapshotWriter{dir: f.dir, file: file, buffer: bufio.NewWriterSize(file, snapshotBuffer), hash: snapshotHash(s), snapshot: s}
	_, w.err = w.buffer.Write(make([]byte, snapshotHeaderSize))
	return w, nil
}

func (w *snapshotWriter) Write(p []byte) (written int, _ error) {
	for w.err == nil && written < len(p) {
		room := snapshotSyncBytes - int(w.snapshot.Size%snapshotSyncBytes)
		part := p[written:min(len(p), written+room)]
		if _, w.err = w.buffer.Write(part); w.err != nil {
			break
		}
		w.hash.Write(part)
		w.snapshot.Size, written = w.snapshot.Size+int64(len(part)), written+len(part)
		if len(part) == room {
			w.err = w.file.Sync()
		}
	}
	return written, w.err
}

func (w *snapshotWriter) Commit() (log.Snapshot, error) {
	defer w.Abort()
	if w.err != nil {
		return log.Snapshot{}, w.err
	}
	s := w.snapshot
	s.Sum = [32]byte(w.hash.Sum(nil))
	err := w.buffer.Flush()
	if err == nil {
		_, err = w.file.WriteAt(snapshotHeader(s), 0)
	}
	if err == nil {
		err = errors.Join(w.file.Sync(), w.file.Close())
	}
	if err == nil {
		err = durable.Rename(w.file.Name(), filepath.Join(w.dir, snapshotName(s)))
	}
	if err != nil {
		return log.Snapshot{}, err
	}
	w.ended, w.err = true, errSnapshotEnded
	return s, nil
}

func (w *snapshotWriter) Abort() {
	if !w.ended {
		w.ended, w.err = true, errSnapshotEnded
		// The next Open removes a file that stays behind.
		_, _ = w.file.Close(), os.Remove(w.file.Name())
	}
}
