package storage_test

import (
	"path/filepath"
	"testing"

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
