package rsm

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/storage"
)

// restoringNote is the key of a note that stands while groups are being restored, with a digest of their
// names. Without it, a group that a failure had left out would be founded empty. There is one for all
// groups, since one for each could not be removed in a single step.
const restoringNote = "restoring"

// seedGroups stores the groups that have an index, from a backup that has been verified.
func seedGroups(dir string, from io.Reader, indexes map[string]uint64) (err error) {
	store, err := storage.OpenShared(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	digest := sha256.Sum256(fmt.Appendf(nil, "%q", slices.Sorted(maps.Keys(indexes))))
	note := storage.Note{Key: restoringNote, Value: digest[:]}
	if err := makeRoom(store, indexes, note); err != nil {
		return err
	}
	if err := store.Put(note); err != nil {
		return err
	}
	err = backup.ReadGroups(from, func(name string, contents io.Reader) error {
		index, wanted := indexes[name]
		if !wanted {
			return nil
		}
		group, err := store.Group(name)
		if err == nil {
			err = errors.Join(seedStore(group, contents, index), group.Close())
		}
		return describe(err, "group %q", name)
	})
	if err != nil {
		return err
	}
	return store.Put(storage.Note{Key: restoringNote})
}

// makeRoom checks that the store has none of the groups, and drops what the same restore has left of them if it failed before.
func makeRoom(store *storage.Shared, indexes map[string]uint64, own storage.Note) error {
	notes, err := store.Notes()
	if err != nil {
		return err
	}
	for _, note := range notes {
		if note.Key != own.Key {
			return errors.New("a host has used it already; use an empty directory")
		}
		if !bytes.Equal(note.Value, own.Value) {
			return errors.New("a restore of other groups has not finished; run that again, or use an empty directory")
		}
	}
	stored := store.Groups()
	count := len(stored) + len(indexes)
	stored = slices.DeleteFunc(stored, func(name string) bool { _, wanted := indexes[name]; return !wanted })
	if len(stored) > 0 && len(notes) == 0 {
		return fmt.Errorf("the group %q has been restored there already", stored[0])
	}
	if count -= len(stored); count > maxGroups {
		return fmt.Errorf("it would have %d groups, and the limit is %d", count, maxGroups)
	}
	for _, name := range stored {
		if err := store.Delete(name); err != nil {
			return err
		}
	}
	return nil
}

// checkRestored refuses a store that a restore has not finished with.
func checkRestored(dir string, notes []storage.Note) error {
	if slices.ContainsFunc(notes, func(note storage.Note) bool { return note.Key == restoringNote }) {
		return fmt.Errorf("a restore into %s has not finished; run it again for the same groups", dir)
	}
	return nil
}
