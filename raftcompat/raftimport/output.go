package raftimport

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/heardof/heardof/rsm"

	"github.com/heardof/heardof/raftcompat/internal/dirsync"
)

// Output is made under a temporary name, and gets its own only when it is whole.
const temporary = ".raftimport-*"

func (j *job) checkOutput() error {
	for _, n := range j.nodes {
		for _, source := range []string{n.source.Dir, n.LogPath, n.SnapshotsPath} {
			for _, out := range []string{j.Backup, j.Dir} {
				if out != "" && inside(out, source) {
					return fmt.Errorf("%s is within the source %s, which is to stay as it is", out, source)
				}
			}
		}
	}
	if j.Backup != "" && j.Dir != "" {
		backup, errBackup := filepath.Abs(j.Backup)
		dir, errDir := filepath.Abs(j.Dir)
		if below, err := filepath.Rel(dir, backup); errors.Join(errBackup, errDir, err) == nil && filepath.IsLocal(below) {
			return fmt.Errorf("the backup %s is within the data directory", j.Backup)
		}
	}
	return errors.Join(absent(j.Backup), vacant(j.Dir, ""))
}

// inside reports whether path, which need not exist, is dir or lies below it.
func inside(path, dir string) bool {
	for path, _ = filepath.Abs(path); ; path = filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if same := sameFile(path, dir); same || path == filepath.Dir(path) {
			return same
		}
	}
}

func absent(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists already", path)
	}
	return nil
}

// vacant checks that a directory is absent, or holds nothing but our own entry.
func vacant(dir, own string) error {
	if dir == "" {
		return nil
	}
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return e.Name() != own && e.Name() != "lost+found" }); i >= 0 {
		return fmt.Errorf("%s is not empty: it holds %s", dir, entries[i].Name())
	}
	return err
}

// staging is an import's unfinished output.
type staging struct {
	temporary []string // removed at the end
	published []string // removed if the import fails after all
}

// dirIn returns a new temporary directory.
func (s *staging) dirIn(parent string) (string, error) {
	if err := makeDir(parent); err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(parent, temporary)
	if err == nil {
		s.temporary = append(s.temporary, dir)
	}
	return dir, err
}

func (s *staging) publish(from, to string) error {
	if err := absent(to); err != nil {
		return err
	}
	if err := os.Rename(from, to); err != nil {
		return err
	}
	s.published = append(s.published, to)
	return dirsync.Sync(filepath.Dir(to))
}

func (j *job) output(write func(io.Writer) error) error {
	if j.Backup == "" && j.Dir == "" {
		return write(io.Discard)
	}
	var s staging
	err := j.stage(&s, write)
	if err != nil {
		s.temporary = append(s.temporary, s.published...)
	}
	for _, path := range s.temporary {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return err
}

func (j *job) stage(s *staging, write func(io.Writer) error) error {
	// A directory that exists may be a mount point, which no rename can replace or enter.
	dir := filepath.Clean(j.Dir)
	dirHome := filepath.Dir(dir)
	inPlace := j.Dir != "" && absent(dir) != nil
	if inPlace {
		dirHome = dir
	}
	backupHome := dirHome
	if j.Backup != "" {
		backupHome = filepath.Dir(j.Backup)
	}
	work, err := s.dirIn(backupHome)
	if err != nil {
		return err
	}
	backup := filepath.Join(work, "backup")
	if err := writeFile(backup, write); err != nil {
		return err
	}
	if j.Backup != "" {
		if err := s.publish(backup, j.Backup); err != nil || j.Dir == "" {
			return err
		}
		backup = j.Backup
		if work, err = s.dirIn(dirHome); err != nil {
			return err
		}
	}
	data := filepath.Join(work, "data")
	if err := j.restore(data, backup); err != nil {
		return err
	}
	if !inPlace {
		return s.publish(data, dir)
	}
	return s.publishEntries(data, dir, filepath.Base(work))
}

func (s *staging) publishEntries(from, to, own string) error {
	entries, err := os.ReadDir(from)
	err = errors.Join(err, vacant(to, own))
	for i := 0; err == nil && i < len(entries); i++ {
		err = s.publish(filepath.Join(from, entries[i].Name()), filepath.Join(to, entries[i].Name()))
	}
	return err
}

func (j *job) restore(dir, backup string) error {
	file, err := os.Open(backup)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := file.Stat()
	if err != nil {
		return err
	}
	_, err = rsm.RestoreBackup(dir, struct {
		io.Reader
		io.Seeker
	}{&meter{job: j, r: file, step: "bytes verified and then stored", total: 2 * info.Size()}, file})
	return err
}

func writeFile(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// makeDir is os.MkdirAll, made durable.
func makeDir(dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return dirsync.Sync(parent)
}
