package raftdir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"hash/crc64"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"
)

// raft's file store keeps a snapshot in snapshots/TERM-INDEX-TIME, as two files.
const (
	snapshotsName = "snapshots"
	metaName      = "meta.json"
	stateName     = "state.bin"
	maxMeta       = 16 << 20
)

// Snapshot is one of raft's file snapshots.
type Snapshot struct {
	raft.SnapshotMeta
	CRC  []byte
	Path string `json:"-"`
}

// newestSnapshot goes by the directories' names, so that it cannot miss a damaged one.
func newestSnapshot(dir string) (Snapshot, error) {
	if dir == "" {
		return Snapshot{}, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return Snapshot{}, err
	}
	var newest Snapshot
	for _, e := range entries {
		var term, index, taken uint64
		path := filepath.Join(dir, e.Name())
		if strings.HasSuffix(path, ".tmp") || !isDir(path) { // raft never finished it, and so kept the log
			continue
		}
		if _, err := fmt.Sscanf(e.Name(), "%d-%d-%d", &term, &index, &taken); err != nil {
			if _, err := os.Stat(filepath.Join(path, metaName)); err == nil {
				return Snapshot{}, damaged(path, "is a snapshot that is not named by its term, index and time")
			}
		} else if cmp.Or(cmp.Compare(term, newest.Term), cmp.Compare(index, newest.Index)) >= 0 {
			newest.Term, newest.Index, newest.Path = term, index, path
		}
	}
	if newest.Path == "" {
		return newest, nil
	}
	return readSnapshot(newest)
}

func readSnapshot(named Snapshot) (Snapshot, error) {
	s, path := Snapshot{Path: named.Path}, filepath.Join(named.Path, metaName)
	file, err := open(path)
	if err != nil {
		return s, err
	}
	defer func() { _ = file.Close() }() // it was only read
	switch err := json.NewDecoder(io.LimitReader(file, maxMeta)).Decode(&s); {
	case err != nil:
		return s, damaged(path, "cannot be decoded: %v", err)
	case s.Version < raft.SnapshotVersionMin || s.Version > raft.SnapshotVersionMax:
		return s, fmt.Errorf("%s has version %d, and only those up to %d can be read", path, s.Version, raft.SnapshotVersionMax)
	case s.Index != named.Index || s.Term != named.Term || s.Index == 0:
		return s, damaged(path, "has term %d and index %d, unlike the name of its directory", s.Term, s.Index)
	}
	return s, nil
}

func open(path string) (*os.File, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = damaged(path, "is missing")
	}
	return file, err
}

// Open returns what Persist wrote. That is known to be sound only once the reader
// has returned io.EOF.
func (s *Snapshot) Open() (io.ReadCloser, error) {
	file, err := open(filepath.Join(s.Path, stateName))
	if err != nil {
		return nil, err
	}
	return &state{file: file, of: s, sum: crc64.New(crc64.MakeTable(crc64.ECMA))}, nil
}

type state struct {
	file *os.File
	of   *Snapshot
	sum  hash.Hash
	read int64
}

// Read implements io.Reader.
func (s *state) Read(p []byte) (int, error) {
	n, err := s.file.Read(p)
	_, _ = s.sum.Write(p[:n])
	switch s.read += int64(n); {
	case !errors.Is(err, io.EOF):
	case s.read != s.of.Size:
		err = damaged(s.file.Name(), "has %d bytes, and should have %d", s.read, s.of.Size)
	case !bytes.Equal(s.sum.Sum(nil), s.of.CRC):
		err = damaged(s.file.Name(), "fails its CRC")
	}
	return n, err
}

// Close implements io.Closer.
func (s *state) Close() error { return s.file.Close() }
