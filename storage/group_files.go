package storage

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
)

// groupDisk keeps track of a group's files, so that opening or deleting a group need
// not list a directory with those of all groups. It changes no name once the Group is
// closed, as a snapshot that ends late would otherwise outlive a Delete.
type groupDisk struct {
	disk
	group *Group
}

// track runs change, which takes away the file from and adds the file to. Either may be empty.
func (d groupDisk) track(from, to string, change func() error) error {
	m := d.group.member
	m.filesMu.Lock()
	defer m.filesMu.Unlock()
	if err := d.group.writable(); err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	from, added := filepath.Base(from), filepath.Base(to)
	m.fileNames = slices.DeleteFunc(m.fileNames, func(name string) bool { return name == from || name == added })
	if to != "" {
		m.fileNames = append(m.fileNames, added)
	}
	return nil
}

func (d groupDisk) open(path string, flag int) (f file, err error) {
	err = d.track("", path, func() error {
		f, err = d.disk.open(path, flag)
		return err
	})
	return f, err
}

func (d groupDisk) rename(from, to string) error {
	return d.track(from, to, func() error { return d.disk.rename(from, to) })
}

func (d groupDisk) remove(path string) error {
	return d.track(path, "", func() error { return d.disk.remove(path) })
}

// sweepGroup removes all files of a closed group but the one named keep.
func (s *Shared) sweepGroup(m *member, keep string) error {
	m.filesMu.Lock()
	defer m.filesMu.Unlock()
	var errs []error
	m.fileNames = slices.DeleteFunc(m.fileNames, func(name string) bool {
		if name == keep {
			return false
		}
		if err := s.disk.remove(filepath.Join(s.dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
			return false
		}
		return true
	})
	return errors.Join(errs...)
}
