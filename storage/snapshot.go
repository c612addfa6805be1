package storage

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// A snapshot's file is a preamble, its Slot, Size and Sum, and the contents.
const (
	snapshotMagic      = "HEARDSNP"
	snapshotHeaderSize = preambleSize + 8 + 8 + sha256.Size

	snapshotPrefix  = "snapshot-"
	snapshotSuffix  = ".snap"
	temporarySuffix = ".new"
)

func snapshotName(s log.Snapshot) string {
	return fmt.Sprintf("%s%020d-%x%s", snapshotPrefix, s.Slot, s.Sum[:16], snapshotSuffix)
}

func snapshotHeader(s log.Snapshot) []byte {
	header := binary.BigEndian.AppendUint64(appendPreamble(nil, snapshotMagic), s.Slot)
	return append(binary.BigEndian.AppendUint64(header, uint64(s.Size)), s.Sum[:]...)
}

func checkSnapshotHeader(header []byte, s log.Snapshot) error {
	if err := checkPreamble(header, snapshotMagic); err != nil {
		return err
	}
	if !bytes.Equal(header, snapshotHeader(s)) {
		return fmt.Errorf("%w: its header is not that of the snapshot of slot %d", ErrDamaged, s.Slot)
	}
	return nil
}

// VerifySnapshot reads all of a snapshot and compares it with its Sum. If they
// differ, the error matches ErrDamaged and names the file.
func VerifySnapshot(store Store, s log.Snapshot) error {
	if s.Checkpoint {
		return fmt.Errorf("the record of slot %d is a witness's checkpoint, which has no contents", s.Slot)
	}
	r, err := store.OpenSnapshot(s)
	if err != nil {
		return err
	}
	h := s.Hash()
	_, err = io.Copy(h, io.NewSectionReader(r, 0, s.Size))
	if err == nil && [32]byte(h.Sum(nil)) != s.Sum {
		name := snapshotName(s)
		if file, ok := r.(*snapshotReader); ok {
			name = file.Name()
		}
		err = fmt.Errorf("%s: %w: the contents do not match their SHA-256", name, ErrDamaged)
	}
	return errors.Join(err, r.Close())
}

// snapshotFiles are the snapshots in a data directory.
type snapshotFiles struct {
	dir      string
	prefix   string // of the names of a group's files
	disk     disk
	readOnly bool
	closed   atomic.Bool
	started  atomic.Uint64 // numbers the temporary files
	naming   sync.Mutex    // held while a file gets its final name
}

var (
	errReadOnly = errors.New("the store is open only for reading")
	errClosed   = errors.New("the store is closed")
)

func (f *snapshotFiles) path(s log.Snapshot) string {
	return filepath.Join(f.dir, f.prefix+snapshotName(s))
}

// writable says why the directory must not be changed, if so.
func (f *snapshotFiles) writable() error {
	switch {
	case f.readOnly:
		return fmt.Errorf("%s: %w", f.dir, errReadOnly)
	case f.closed.Load():
		return fmt.Errorf("%s: %w", f.dir, errClosed)
	}
	return nil
}

// OpenSnapshot implements [Store].
func (f *snapshotFiles) OpenSnapshot(s log.Snapshot) (SnapshotReader, error) {
	path := f.path(s)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w: the file is missing", path, ErrDamaged)
	} else if err != nil {
		return nil, err
	}
	if err := checkSnapshotFile(file, s); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return &snapshotReader{File: file, size: s.Size}, nil
}

func checkSnapshotFile(file *os.File, s log.Snapshot) error {
	header, err := io.ReadAll(io.NewSectionReader(damageReader{file}, 0, snapshotHeaderSize))
	if err != nil {
		return err
	}
	if err := checkSnapshotHeader(header, s); err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && info.Size()-snapshotHeaderSize != s.Size {
		err = fmt.Errorf("%w: it holds %d bytes and should hold %d", ErrDamaged, info.Size()-snapshotHeaderSize, s.Size)
	}
	return err
}

// RemoveSnapshot implements [Store].
func (f *snapshotFiles) RemoveSnapshot(s log.Snapshot) error {
	if err := f.writable(); err != nil {
		return err
	}
	if err := f.disk.remove(f.path(s)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

type snapshotReader struct {
	*os.File
	size int64
}

func (r *snapshotReader) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("%s: read at the negative offset %d", r.Name(), offset)
	}
	n, err := io.NewSectionReader(damageReader{r.File}, snapshotHeaderSize, r.size).ReadAt(p, offset)
	if errors.Is(err, io.EOF) && offset+int64(n) < r.size {
		err = fmt.Errorf("%s: %w: it ends before its %d bytes", r.Name(), ErrDamaged, r.size)
	}
	return n, err
}
