package importtest

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	boltv2 "github.com/hashicorp/raft-boltdb/v2"
	wal "github.com/hashicorp/raft-wal"
	"github.com/hashicorp/raft-wal/metadb"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/internal/adapter"
	"github.com/heardof/heardof/raftcompat/internal/recorder"
	"github.com/heardof/heardof/raftcompat/raftimport"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

type store interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

var stores = map[string]func(dir string) (store, error){
	"boltdb-v2": func(dir string) (store, error) { return openBolt(filepath.Join(dir, "raft.db")) },
	"boltdb-v2-new-times": func(dir string) (store, error) {
		return boltv2.New(boltv2.Options{Path: filepath.Join(dir, "raft.db"), NoSync: true, MsgpackUseNewTimeFormat: true})
	},
	"wal": func(dir string) (store, error) {
		dir = filepath.Join(dir, "wal")
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		meta := &metadb.BoltMetaDB{}
		log, err := wal.Open(dir, wal.WithMetaStore(meta), wal.WithSegmentSize(4096), wal.WithLogger(hclog.NewNullLogger()))
		return walStore{log, meta}, err
	},
}

// walStore lets go of its lock at Close. raft-wal v0.4.0 keeps that until the process ends.
type walStore struct {
	*wal.WAL
	meta io.Closer
}

func (w walStore) Close() error { return errors.Join(w.WAL.Close(), w.meta.Close()) }

func openBolt(path string) (store, error) {
	return boltv2.New(boltv2.Options{Path: path, NoSync: true})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func sources(dirs ...string) (all []raftimport.Source) {
	for _, dir := range dirs {
		all = append(all, raftimport.Source{Dir: dir})
	}
	return all
}

// fingerprint covers the name, time and contents of everything in some directories.
func fingerprint(t *testing.T, dirs ...string) map[string]string {
	t.Helper()
	all := map[string]string{}
	for _, dir := range dirs {
		testkit.Must(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			if all[path] = must(e.Info()).ModTime().String(); e.Type().IsRegular() {
				all[path] += fmt.Sprintf(" %x", sha256.Sum256(must(os.ReadFile(path))))
			}
			return nil
		}))
	}
	return all
}

func wantUnchanged(t *testing.T, before map[string]string, dirs ...string) {
	t.Helper()
	if after := fingerprint(t, dirs...); !maps.Equal(before, after) {
		t.Errorf("the source has changed from\n%v\nto\n%v", before, after)
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got the error %v, want one with %q", err, text)
		}
	}
}

func wantEntries(t *testing.T, got, want []recorder.Entry) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("the FSM holds\n%v\nwant\n%v", got, want)
	}
}

// opened returns what the FSM of a node holds that starts on an imported directory.
func opened(t *testing.T, dir string) (entries []recorder.Entry) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		fsm := &recorder.FSM{}
		c := rsmtest.New(t, 1, func() rsm.FSM { return adapter.New(fsm, 0) }, func(cfg *rsm.Config) { cfg.Store, cfg.Dir = nil, dir })
		c.Read("a", func(rsm.FSM) { entries = fsm.Entries() })
	})
	return entries
}
