package raftcompat

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/internal/raftdir"
	"github.com/heardof/heardof/storage"

	"github.com/heardof/heardof/raftcompat/internal/dirsync"
)

// directory is what a data directory held before the node was opened.
type directory struct {
	path    string        // absolute, or empty for none
	member  bool          // it belongs to a cluster, or has once
	servers []raft.Server // of a bootstrap that was not finished
}

func inspect(dir string) (d directory, err error) {
	if dir == "" {
		return d, nil
	}
	if d.path, err = filepath.Abs(dir); err != nil {
		return d, err
	}
	if _, err := os.Stat(d.path); errors.Is(err, fs.ErrNotExist) {
		return d, nil
	}
	switch d.member, err = wasMember(d.path); {
	case errors.Is(err, storage.ErrNoStore):
		if err := refuseRaftData(d.path); err != nil {
			return d, err
		}
	case err != nil:
		return d, err
	}
	d.servers, err = loadFounding(d.path)
	return d, err
}

func wasMember(dir string) (bool, error) {
	if asides, err := storage.Asides(dir); err != nil || len(asides) > 0 {
		return true, err
	}
	store, err := storage.OpenReadOnly(dir)
	if err == nil {
		defer func() { _ = store.Close() }() // it was only read
		stored, loadErr := store.Load()
		if err = loadErr; err == nil {
			return stored.Identity.Formed, nil
		}
	}
	if errors.Is(err, storage.ErrDamaged) { // which the node repairs or reports
		return true, nil
	}
	return false, err
}

// refuseRaftData keeps a service that has only changed its constructor from starting empty.
func refuseRaftData(dir string) error {
	path, err := raftdir.FindData(dir)
	if path != "" {
		return fmt.Errorf("%s is data of hashicorp/raft, which this node cannot read; convert it with raftimport, "+
			"or to start empty, give another directory", path)
	}
	return err
}

const foundingVersion = 1

// foundingFile makes a bootstrap durable until its cluster has formed. docs/formats.md describes it.
type foundingFile struct {
	Version int
	Servers []raft.Server
}

func foundingPath(dir string) string { return filepath.Join(dir, "raftcompat-bootstrap.json") }

func loadFounding(dir string) ([]raft.Server, error) {
	data, err := os.ReadFile(foundingPath(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var file foundingFile
	if err = json.Unmarshal(data, &file); err == nil && file.Version > foundingVersion {
		return nil, fmt.Errorf("%s: %w", foundingPath(dir), storage.ErrNewerFormat)
	} else if err == nil {
		err = checkServers(file.Servers)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %w; remove the file, and bootstrap again", foundingPath(dir), storage.ErrDamaged, err)
	}
	return file.Servers, nil
}

func saveFounding(dir string, servers []raft.Server) error {
	if dir == "" {
		return nil
	}
	file, err := os.OpenFile(foundingPath(dir)+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(file).Encode(foundingFile{foundingVersion, servers}), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), foundingPath(dir)); err != nil {
		return err
	}
	return dirsync.Sync(dir)
}

func removeFounding(dir string) error {
	if dir == "" {
		return nil
	}
	if err := os.Remove(foundingPath(dir)); err != nil {
		return err
	}
	return dirsync.Sync(dir)
}
