package rsm

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/storage"
)

// restoringNote, followed by a group's name, is the key of a note that stands while the group is
// being restored. Without it, a group that a failure had left out would be founded empty.
const restoringNote = "restoring/"

// seedGroups stores the groups that have an index, from a backup that has been verified.
func seedGroups(dir string, from io.Reader, indexes map[string]uint64) (err error) {
	store, err := storage.OpenShared(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	if err := makeRoom(store, indexes); err != nil {
		return err
	}
	if err := markRestoring(store, indexes, []byte{1}); err != nil {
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
	return markRestoring(store, indexes, nil)
}

// makeRoom checks that the store has none of the groups, and drops what a restore that failed has left of them.
func makeRoom(store *storage.Shared, indexes map[string]uint64) error {
	notes, err := store.Notes()
	if err != nil {
		return err
	}
	unfinished := map[string]bool{}
	for _, note := range notes {
		name, restoring := strings.CutPrefix(note.Key, restoringNote)
		if unfinished[name] = true; !restoring {
			return errors.New("a host has used it already; use an empty directory")
		}
	}
	stored := store.Groups()
	count := len(stored) + len(indexes)
	stored = slices.DeleteFunc(stored, func(name string) bool { _, wanted := indexes[name]; return !wanted })
	if i := slices.IndexFunc(stored, func(name string) bool { return !unfinished[name] }); i >= 0 {
		return fmt.Errorf("the group %q has been restored there already", stored[i])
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

// markRestoring sets the groups' notes, or removes them if value is nil.
func markRestoring(store *storage.Shared, indexes map[string]uint64, value []byte) error {
	var notes []storage.Note
	for name := range indexes {
		notes = append(notes, storage.Note{Key: restoringNote + name, Value: value})
	}
	for some := range slices.Chunk(notes, 256) {
		if err := store.Put(some...); err != nil {
			return err
		}
	}
	return nil
}

// checkRestored refuses a store that a restore has not finished with.
func checkRestored(dir string, notes []storage.Note) error {
	for _, note := range notes {
		if name, restoring := strings.CutPrefix(note.Key, restoringNote); restoring {
			return fmt.Errorf("the restore of the group %q into %s has not finished; run it again", name, dir)
		}
	}
	return nil
}
