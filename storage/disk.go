package storage

import (
	"io"
	"os"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/durable"
)

// disk is every way in which a store changes its directory, so that tests can
// fail each change and cut the power around it.
type disk interface {
	open(path string, flag int) (file, error)
	mkdir(path string) error
	rename(from, to string) error
	remove(path string) error
	syncDir(path string) error
	commit(tx *bbolt.Tx) error
	// freeSpace returns how many bytes can still be written in dir.
	freeSpace(dir string) (bytes uint64, known bool)
}

type file interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
}

const createFlags = os.O_RDWR | os.O_CREATE | os.O_EXCL

type osDisk struct{}

func (osDisk) open(path string, flag int) (file, error) {
	f, err := os.OpenFile(path, flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (osDisk) mkdir(path string) error      { return os.Mkdir(path, 0o700) }
func (osDisk) rename(from, to string) error { return os.Rename(from, to) }
func (osDisk) remove(path string) error     { return os.Remove(path) }
func (osDisk) syncDir(path string) error    { return durable.SyncDir(path) }
func (osDisk) commit(tx *bbolt.Tx) error    { return tx.Commit() }

type osFile struct{ *os.File }

func (f osFile) Sync() error { return durable.SyncData(f.File) }
