package storage

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/internal/durable/datadir"
	"github.com/heardof/heardof/log"
)

// Open removes each leftover as early as is safe, because leftovers may have
// filled the disk, and Open needs space for its own commit.

// sweepTemporary removes the files that nothing ever refers to.
func (b *Bolt) sweepTemporary() error {
	return b.sweep(func(e fs.DirEntry) bool { return datadir.IsUnfinished(e) || e.Name() == creatingName && !e.IsDir() })
}

// sweepSnapshots removes the files of all snapshots but the recorded one. That
// record must be durable, or a loss of power could bring back an earlier one.
func (b *Bolt) sweepSnapshots(recorded log.Snapshot) error {
	return b.sweep(func(e fs.DirEntry) bool { return datadir.IsSnapshot(e) && e.Name() != snapshotName(recorded) })
}

func (b *Bolt) sweep(isLeftover func(fs.DirEntry) bool) error {
	entries, err := os.ReadDir(b.dir)
	for _, e := range entries {
		if isLeftover(e) {
			err = errors.Join(err, b.disk.remove(filepath.Join(b.dir, e.Name())))
		}
	}
	return err
}

// snapshotRecordIsDurable reports whether a store that was just attached is known
// to have its snapshot record on the disk, and not only in the kernel's cache. A
// frame is written only once every earlier write is durable, so that is so if the
// newest write is a frame without that record.
func (b *Bolt) snapshotRecordIsDurable() bool {
	frames, c := b.tail.frames, changes{}
	return len(frames) > 0 && b.journal.overlay(c, frames[len(frames)-1]) == nil && c[key{kind: snapshotKind}] == nil
}
