package storage

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/heardof/heardof/storage/internal/pages"
)

const databaseMagic = "HEARDODB"

var (
	recordsBucket = []byte("records")
	nestedKey     = []byte("record")
)

// nestAbove is the size beyond which a record gets a bucket of its own. bbolt
// never splits a leaf of a few keys, so each append would otherwise rewrite the
// large records next to it.
const nestAbove = 2048

// database is the bbolt file.
type database struct {
	path string
	disk disk
	bolt *bbolt.DB
}

func (d *database) open(readOnly bool) error {
	options := &bbolt.Options{
		ReadOnly: readOnly,
		Timeout:  time.Second,
		PageSize: pages.Size,
		// Writing the free list with every commit grows slow as the file ages.
		NoFreelistSync: true,
		// The array takes the first free span that fits, so large ones stay whole. The
		// map takes any, and then each large record makes the file grow.
		FreelistType: bbolt.FreelistArrayType,
		NoStatistics: true,
	}
	// Remapping makes the writer wait for readers. Address space is free,
	// except on Windows, where the file is as large as its map.
	if runtime.GOOS != "windows" && bits.UintSize == 64 {
		options.InitialMmapSize = 1 << 30
	}
	return d.guard(func() (err error) {
		if d.bolt, err = bbolt.Open(d.path, 0o600, options); errors.Is(err, bbolterrors.ErrTimeout) {
			return ErrLocked
		}
		return err
	})
}

// checkPages makes sure that bbolt can open the file. It would take an empty one
// for a new database, and end the process at a broken page.
func (d *database) checkPages() error {
	return d.guard(func() error {
		f, err := os.Open(d.path)
		if err != nil {
			return err
		}
		info, err := f.Stat()
		if err == nil {
			err = pages.Check(damageReader{f}, info.Size())
		}
		if errors.Is(err, pages.ErrBroken) {
			err = fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		return errors.Join(err, f.Close())
	})
}

// guard names the file in f's error. It also turns into errors the panics and
// memory faults with which bbolt meets a page that was damaged after Open.
func (d *database) guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s: %w", d.path, err)
		}
	}()
	defer catch(&err)
	return f()
}

func catch(err *error) {
	switch p := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }: // a memory fault, whose own text speaks of nil pointers
		*err = fmt.Errorf("%w: a page cannot be read from the disk, or lies beyond the file's end: %w", ErrDamaged, syscall.EIO)
	default:
		*err = fmt.Errorf("%w: %v", ErrDamaged, p)
	}
}

// transact runs f, and commits if the transaction is writable. It avoids
// bbolt's Update, which after a panic scans the file in another goroutine.
func (d *database) transact(writable bool, f func(*bbolt.Tx) error) error {
	defer d.release()
	return d.transactMapped(writable, f)
}

func (d *database) release() {
	_ = d.guard(func() error { // releasing is only advice
		releasePages(d.bolt)
		return nil
	})
}

// transactMapped is transact, but leaves the pages that it has read in resident memory.
func (d *database) transactMapped(writable bool, f func(*bbolt.Tx) error) error {
	return d.guard(func() error {
		tx, err := d.bolt.Begin(writable)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }() // fails only after a commit
		if err := f(tx); err != nil || !writable {
			return err
		}
		return d.disk.commit(tx)
	})
}

// tree is the bucket of a node's or a group's records, within one transaction.
// A group has no bucket until its first fold.
type tree struct{ *bbolt.Bucket }

// get returns a record's stored form, or nil.
func (t tree) get(name []byte) []byte {
	if t.Bucket == nil {
		return nil
	}
	if stored := t.Get(name); stored != nil {
		return stored
	}
	return t.getNested(name)
}

func (t tree) getNested(name []byte) []byte {
	if nested := t.Bucket.Bucket(name); nested != nil {
		return nested.Get(nestedKey)
	}
	return nil
}

// put keeps a reference to stored until the transaction ends.
func (t tree) put(name, stored []byte) error {
	err := t.insert(name, stored)
	if errors.Is(err, bbolterrors.ErrBucketExists) || errors.Is(err, bbolterrors.ErrIncompatibleValue) {
		if err = t.remove(name); err == nil {
			err = t.insert(name, stored)
		}
	}
	return err
}

func (t tree) insert(name, stored []byte) error {
	if len(stored) <= nestAbove {
		return t.Put(name, stored)
	}
	nested, err := t.CreateBucket(name)
	if err != nil {
		return err
	}
	return nested.Put(nestedKey, stored)
}

func (t tree) remove(name []byte) error {
	if err := t.Delete(name); !errors.Is(err, bbolterrors.ErrIncompatibleValue) {
		return err
	}
	return t.DeleteBucket(name)
}
