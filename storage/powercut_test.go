package storage

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"go.etcd.io/bbolt"
)

const sectorSize = 512

// modelDisk passes changes on to a directory, and keeps track of which of them
// are durable. It promises only what POSIX does.
type modelDisk struct {
	quickDisk
	dir string
	// before runs ahead of each change, and may fail it.
	before func(op string) error
	// during runs in the midst of a change.
	during func()

	mu      sync.Mutex
	names   map[string]*inode // as the process sees them
	durable map[string]*inode
	pending []nameChange
}

// inode is a file, or a directory if nil.
type inode struct {
	cached, synced []byte
	dirty          map[int]bool // by sector
}

type nameChange struct {
	unsynced []string // directories
	apply    func(names map[string]*inode)
}

func newModelDisk(dir string, im image) *modelDisk {
	d := &modelDisk{dir: dir, names: map[string]*inode{}, before: func(string) error { return nil }, during: func() {}}
	for name, data := range im {
		if d.names[name] = nil; data != nil {
			d.names[name] = &inode{cached: bytes.Clone(data), synced: bytes.Clone(data), dirty: map[int]bool{}}
		}
	}
	d.durable = maps.Clone(d.names)
	return d
}

// cut returns what a loss of power may leave: any of the unsynced names, and
// each unsynced sector old, new or garbled.
func (d *modelDisk) cut(r *rand.Rand) image {
	odds := []float64{0, 0.5, 0.9, 1}[r.IntN(4)]
	names := maps.Clone(d.durable)
	for _, change := range d.pending {
		if r.IntN(2) == 0 {
			change.apply(names)
		}
	}
	im := image{}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if _, ok := im[filepath.Dir(name)]; !ok && filepath.Dir(name) != "." {
			continue
		}
		if im[name] = nil; names[name] != nil {
			im[name] = names[name].cut(r, odds)
		}
	}
	return im
}

func (n *inode) cut(r *rand.Rand, odds float64) []byte {
	data := append([]byte{}, n.synced...)
	for _, sector := range slices.Sorted(maps.Keys(n.dirty)) {
		if r.Float64() < odds {
			data = n.copySector(data, sector)
			if odds < 1 && r.IntN(10) == 0 {
				copy(data[sector*sectorSize:], noise(sectorSize))
			}
		}
	}
	return data
}

func (n *inode) copySector(to []byte, sector int) []byte {
	return writeAt(to, n.cached[sector*sectorSize:min((sector+1)*sectorSize, len(n.cached))], sector*sectorSize)
}

func writeAt(data, p []byte, offset int) []byte {
	data = append(data, make([]byte, max(0, offset+len(p)-len(data)))...)
	copy(data[offset:], p)
	return data
}

func (n *inode) write(p []byte, offset int) {
	n.cached = writeAt(n.cached, p, offset)
	for sector := offset / sectorSize; sector*sectorSize < offset+len(p); sector++ {
		n.dirty[sector] = true
	}
}

func (n *inode) sync() {
	for sector := range n.dirty {
		n.synced = n.copySector(n.synced, sector)
	}
	clear(n.dirty)
}

func (d *modelDisk) name(path string) string {
	name, _ := filepath.Rel(d.dir, path)
	return name
}

func (d *modelDisk) do(op, path string, f func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.before(op + " " + d.name(path)); err != nil {
		return &os.PathError{Op: op, Path: path, Err: err}
	}
	return f()
}

func (d *modelDisk) changeNames(err error, apply func(map[string]*inode), paths ...string) error {
	if err == nil {
		for i, path := range paths {
			paths[i] = filepath.Dir(path)
		}
		apply(d.names)
		d.pending = append(d.pending, nameChange{paths, apply})
	}
	return err
}

func (d *modelDisk) open(path string, flag int) (f file, err error) {
	err = d.do("open", path, func() error {
		if f, err = d.quickDisk.open(path, flag); err != nil {
			return err
		}
		n := d.names[d.name(path)]
		if flag == createFlags {
			n = &inode{dirty: map[int]bool{}}
			err = d.changeNames(nil, func(names map[string]*inode) { names[d.name(path)] = n }, path)
		}
		f = &modelFile{f, d, n, path}
		return err
	})
	return f, err
}

func (d *modelDisk) mkdir(path string) error {
	return d.do("mkdir", path, func() error {
		return d.changeNames(d.quickDisk.mkdir(path), func(names map[string]*inode) { names[d.name(path)] = nil }, path)
	})
}

func (d *modelDisk) remove(path string) error {
	return d.do("remove", path, func() error {
		return d.changeNames(d.quickDisk.remove(path), func(names map[string]*inode) { delete(names, d.name(path)) }, path)
	})
}

func (d *modelDisk) rename(from, to string) error {
	return d.do("rename", from, func() error {
		return d.changeNames(d.quickDisk.rename(from, to), func(names map[string]*inode) {
			for name, n := range maps.Clone(names) {
				if rest, ok := strings.CutPrefix(name, d.name(from)); ok && (rest == "" || os.IsPathSeparator(rest[0])) {
					delete(names, name)
					names[d.name(to)+rest] = n
				}
			}
		}, from, to)
	})
}

func (d *modelDisk) syncDir(path string) error {
	return d.do("syncdir", path, func() error {
		var left []nameChange
		for _, c := range d.pending {
			if c.unsynced = slices.DeleteFunc(c.unsynced, func(dir string) bool { return dir == path }); len(c.unsynced) == 0 {
				c.apply(d.durable)
			} else {
				left = append(left, c)
			}
		}
		d.pending = left
		return nil
	})
}

// commit retraces bbolt's steps: it writes pages, syncs, writes a meta page, and syncs.
func (d *modelDisk) commit(tx *bbolt.Tx) error {
	path := tx.DB().Path()
	return d.do("commit", path, func() error {
		err := d.quickDisk.commit(tx)
		data, readErr := os.ReadFile(path)
		n := d.names[d.name(path)]
		for _, part := range [][2]int{{2 * blockSize, len(data)}, {0, 2 * blockSize}} {
			for at := part[0]; at < part[1]; at += blockSize {
				if page := data[at:min(at+blockSize, len(data))]; len(n.cached) < at || !bytes.HasPrefix(n.cached[at:], page) {
					n.write(page, at)
				}
			}
			d.during()
			n.sync()
		}
		return errors.Join(err, readErr)
	})
}

type modelFile struct {
	file
	disk  *modelDisk
	inode *inode
	path  string
}

func (f *modelFile) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.disk.do("write", f.path, func() error {
		f.inode.write(p, int(offset))
		n, err = f.file.WriteAt(p, offset)
		return err
	})
	return n, err
}

// Sync fails as Linux does: the data stays readable, but will never be written.
func (f *modelFile) Sync() error {
	err := f.disk.do("sync", f.path, func() error {
		f.inode.sync()
		return nil
	})
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	clear(f.inode.dirty)
	return err
}
