package storage_test

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/storage/storagetest"
)

func TestMemoryConforms(t *testing.T) {
	storagetest.Run(t, func(*testing.T) storagetest.Opener {
		m := &storage.Memory{}
		return func() (storage.Store, error) { return m, nil }
	})
}

func TestBoltConforms(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storagetest.Opener {
		dir := filepath.Join(t.TempDir(), "new", "dir")
		return func() (storage.Store, error) { return storage.Open(dir) }
	})
}

// hosted is a group whose Close closes its host's store too.
type hosted struct {
	*storage.Group
	shared *storage.Shared
}

func (h hosted) Close() error { return errors.Join(h.Group.Close(), h.shared.Close()) }

func TestAGroupConformsAcrossRestartsOfItsHost(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storagetest.Opener {
		dir := t.TempDir()
		return func() (storage.Store, error) {
			s, err := storage.OpenSmallShared(dir)
			if err != nil {
				return nil, err
			}
			g, err := s.Group("../a group")
			return hosted{g, s}, err
		}
	})
}

func TestGroupsOfOneHostConform(t *testing.T) {
	s, err := storage.OpenShared(filepath.Join(t.TempDir(), "new", "dir"))
	testkit.Must(t, err)
	storagetest.Run(t, func(t *testing.T) storagetest.Opener {
		return func() (storage.Store, error) { return s.Group(t.Name()) }
	})
	testkit.Must(t, s.Close())
}
