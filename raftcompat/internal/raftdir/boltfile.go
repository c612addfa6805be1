package raftdir

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/heardof/heardof/storage"
)

// Each of a bolt file's first two pages has a header, and then a meta record that
// begins with a magic number and ends with its checksum.
const (
	boltMagic      = 0xED0CDAED
	boltPageHeader = 16
	boltMetaSummed = 56
)

// boltFile is a file of bolt or bbolt, which have one format. It holds a shared lock,
// and a running node an exclusive one.
type boltFile struct {
	path string
	db   *bbolt.DB
}

func openBolt(path string) (*boltFile, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged(path, "is missing")
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() == 0:
		return nil, damaged(path, "is empty, or is not a file")
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: time.Millisecond})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s: %w; stop the raft node first", path, storage.ErrLocked)
	case errors.Is(err, fs.ErrPermission):
		return nil, err
	case err != nil:
		return nil, damaged(path, "cannot be opened as a bolt file: %v", err)
	}
	f := &boltFile{path, db}
	if err := f.check(info.Size()); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// check finds what bbolt would not report. It silently goes back one transaction if a
// meta page is damaged, and so would lose the last logs.
func (f *boltFile) check(size int64) error {
	for page := range 2 {
		meta, err := readBoltMeta(f.path, int64(page*f.db.Info().PageSize))
		if err != nil {
			return err
		}
		sum := fnv.New64a()
		_, _ = sum.Write(meta[:boltMetaSummed])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[boltMetaSummed:]) {
			return damaged(f.path, "is torn: meta page %d fails its checksum, so the last write may be lost", page)
		}
	}
	return f.view(func(tx *bbolt.Tx) error {
		if size < tx.Size() {
			return fmt.Errorf("it is cut short, to %d of %d bytes", size, tx.Size())
		}
		return nil
	})
}

func readBoltMeta(path string, offset int64) (meta [boltMetaSummed + 8]byte, err error) {
	file, err := os.Open(path)
	if err != nil {
		return meta, err
	}
	_, err = file.ReadAt(meta[:], offset+boltPageHeader)
	return meta, errors.Join(err, file.Close())
}

func looksLikeBolt(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // opening a pipe would block
		return false
	}
	meta, err := readBoltMeta(path, 0)
	return err == nil && binary.NativeEndian.Uint32(meta[:]) == boltMagic
}

// view reports fn's error as damage, and so the panic or fault that a bad page causes.
func (f *boltFile) view(fn func(*bbolt.Tx) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = damaged(f.path, "has a bad page: %v", p)
		}
	}()
	if err := f.db.View(fn); err != nil {
		return damaged(f.path, "cannot be read: %v", err)
	}
	return nil
}

func (f *boltFile) close() error { return f.db.Close() }
