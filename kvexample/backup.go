package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

// backupFile describes a backup that has been verified.
type backupFile struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
	// Index is that of the last command. With Shards, it is the sum over them.
	Index  uint64 `json:"index"`
	Shards int    `json:"shards,omitempty"`
}

func (b backupFile) String() string {
	if b.Shards > 0 {
		return fmt.Sprintf("%s: %s, with %d shards", b.File, size(b.Bytes), b.Shards)
	}
	return fmt.Sprintf("%s: %s, with the commands up to index %d", b.File, size(b.Bytes), b.Index)
}

// saveBackup has fill write a backup, and gives it its name only once it is
// whole and on disk. After a failure, a file of that name is as it was.
func saveBackup(ctx context.Context, name string, force bool, out *output, fill func(io.Writer) error) (saved backupFile, err error) {
	if err := checkTarget(name, force); err != nil {
		return saved, err
	}
	// filepath.Dir would misread ".." after a symbolic link, and name another directory.
	dir, base := filepath.Split(name)
	dir = cmp.Or(dir, ".")
	temp, err := os.CreateTemp(dir, base+".partial-*")
	if err != nil {
		return saved, fmt.Errorf("cannot write %s: %w", name, err)
	}
	defer func() { _ = os.Remove(temp.Name()) }() // it is gone after a rename
	m := out.meter("writing "+name, 0)
	err = fill(io.MultiWriter(untilEnd{ctx}, temp, m))
	if m.stop(); err == nil {
		err = temp.Sync()
	}
	if err = errors.Join(err, temp.Close()); err != nil {
		return saved, err
	}
	if saved, err = verifyBackup(temp.Name(), out); err != nil {
		return saved, err
	}
	saved.File = name
	if err := context.Cause(ctx); err != nil {
		return saved, err
	}
	if err := publish(temp.Name(), name, force); err != nil {
		return saved, err
	}
	return saved, syncDir(dir)
}

// untilEnd is a writer that fails once its context has ended.
type untilEnd struct{ ctx context.Context }

func (u untilEnd) Write(p []byte) (int, error) { return len(p), context.Cause(u.ctx) }

func checkTarget(name string, force bool) error {
	switch info, err := os.Lstat(name); {
	case name == "-":
		return usagef("a backup goes to a file, so that it can be verified")
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s exists and is not a regular file", name)
	case !force:
		return fmt.Errorf("%s exists; choose another name, or replace it with --force", name)
	}
	return nil
}

// publish prefers a link to a rename, which would replace a file that has
// appeared meanwhile. Not every file system has links.
func publish(temp, name string, force bool) error {
	if !force && os.Link(temp, name) == nil {
		return os.Remove(temp)
	}
	if err := checkTarget(name, force); err != nil {
		return err
	}
	return os.Rename(temp, name)
}

func syncDir(name string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory
	}
	dir, err := os.Open(name)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func verifyBackup(name string, out *output) (backupFile, error) {
	return readBackup(name, "verifying", 1, out, inspectBackup)
}

// ofHost reports whether a backup begins as that of a host does.
func ofHost(r *bufio.Reader) bool {
	const magic = "\x89HOHOST\n"
	head, _ := r.Peek(len(magic)) // the backup's reader says what is wrong
	return string(head) == magic
}

// inspectBackup verifies a backup of either kind.
func inspectBackup(file io.ReadSeeker) (b backupFile, err error) {
	r := bufio.NewReader(file)
	if !ofHost(r) {
		info, err := rsm.VerifyBackup(r)
		return backupFile{Index: info.Index}, err
	}
	info, err := rsm.VerifyHostBackup(r)
	if err != nil {
		return b, err
	}
	for _, index := range info.Groups {
		b.Index += index
	}
	b.Shards, err = store.CheckWhole(slices.Collect(maps.Keys(info.Groups)))
	return b, err
}

// restoreBackup prepares dir from a backup of either kind.
func restoreBackup(dir string, r io.ReadSeeker) (backupFile, error) {
	b, err := inspectBackup(r)
	if err == nil {
		_, err = r.Seek(0, io.SeekStart)
	}
	if err == nil && b.Shards > 0 {
		_, err = rsm.RestoreHostBackup(dir, r)
	} else if err == nil {
		_, err = rsm.RestoreBackup(dir, r)
	}
	return b, err
}

// readBackup shows the progress of a function that reads a file so many times.
func readBackup(name, doing string, passes int64, out *output, read func(io.ReadSeeker) (backupFile, error)) (backupFile, error) {
	file, err := os.Open(name)
	if err != nil {
		return backupFile{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	stat, err := file.Stat()
	if err != nil {
		return backupFile{}, err
	}
	m := out.meter(doing, passes*stat.Size())
	defer m.stop()
	b, err := read(struct {
		io.Reader
		io.Seeker
	}{io.TeeReader(file, m), file})
	if err != nil {
		return backupFile{}, fmt.Errorf("%s: %w", name, err)
	}
	b.File, b.Bytes = name, stat.Size()
	return b, nil
}
