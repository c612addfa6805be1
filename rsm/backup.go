package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// BackupInfo describes a backup.
type BackupInfo struct {
	// Index is that of the last command in it.
	Index uint64
}

// Backup writes to w the state as of one moment, with every command that had
// been acknowledged anywhere when it was called, and the idempotency keys. It
// works on any node and needs a quorum. Commands go on meanwhile, however slow
// w is. What it has written before an error fails [VerifyBackup].
//
// It first takes a snapshot, so the data directory needs room for one. If there
// is none, Backup fails and the node carries on. It checks ctx between writes to
// w, and cannot interrupt one that blocks.
func (n *Node) Backup(ctx context.Context, w io.Writer) (BackupInfo, error) {
	index, err := n.call(ctx, log.Request{Kind: log.Capture}, true).export(backupTo(&interruptible{ctx: ctx, w: w}))
	return BackupInfo{Index: index}, describe(err, "backup")
}

// envelope writes a backup, or a group's part of one, whose contents come from fill.
type envelope func(fill func(io.Writer) error) error

func backupTo(w io.Writer) envelope {
	return func(fill func(io.Writer) error) error { return backup.Write(w, fill) }
}

// export puts the snapshot that a Capture was answered with in an envelope, and closes its file.
func (a answer) export(into envelope) (index uint64, err error) {
	if a.err != nil {
		return 0, a.err
	}
	defer func() { _ = a.file.Close() }() // it was only read
	if index, err = execute.ImageIndex(io.NewSectionReader(a.file, 0, a.snapshot.Size)); err != nil {
		return index, err
	}
	return index, into(func(w io.Writer) error {
		sum := a.snapshot.Hash()
		_, err := io.Copy(io.MultiWriter(w, sum), io.NewSectionReader(a.file, 0, a.snapshot.Size))
		if err == nil && [32]byte(sum.Sum(nil)) != a.snapshot.Sum {
			err = fmt.Errorf("%w: the snapshot that was just taken fails its checksum", ErrDamaged)
		}
		return err
	})
}

// VerifyBackup reads a backup to its end. If it is cut short or any byte has
// changed, the error matches [ErrDamaged].
func VerifyBackup(r io.Reader) (BackupInfo, error) {
	contents := backup.NewReader(r)
	index, headerErr := execute.ImageIndex(contents)
	// Damage explains a bad header better than the header does.
	if _, err := io.Copy(io.Discard, contents); err != nil {
		return BackupInfo{}, err
	}
	return BackupInfo{Index: index}, headerErr
}

// RestoreBackup prepares dir, which must hold no node's data, from a backup. It reads
// the backup twice, and touches nothing until it has found it whole.
//
// Do this for each founder of the new cluster, then open them as usual: they
// form a cluster with a new ID. They may have any IDs and algorithm. To move the
// backup only once, restore one founder and let the others join it.
func RestoreBackup(dir string, from io.ReadSeeker) (info BackupInfo, err error) {
	if info, err = VerifyBackup(from); err != nil {
		return info, describe(err, "restore")
	}
	if _, err = from.Seek(0, io.SeekStart); err == nil {
		err = seed(dir, backup.NewReader(from), info.Index)
	}
	return info, describe(err, "restore into %s", dir)
}

func seed(dir string, contents io.Reader, index uint64) (err error) {
	store, err := storage.Open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	stored, err := store.Load()
	if err != nil {
		return err
	}
	if asides, err := storage.Asides(dir); err != nil || len(asides) > 0 || stored.Writes > 0 {
		return errors.Join(err, errors.New("it holds a node's data already; use an empty directory"))
	}
	return seedStore(store, contents, index)
}

// seedStore gives an empty store the state that its founder is to begin with.
func seedStore(store storage.Store, contents io.Reader, index uint64) error {
	file, err := store.CreateSnapshot(log.Seed(index))
	if err != nil {
		return err
	}
	defer file.Abort()
	if _, err := io.Copy(file, contents); err != nil {
		return err
	}
	s, err := file.Commit()
	if err != nil {
		return err
	}
	return store.Write(&log.Write{Number: 1, Snapshot: &s, Retired: s.Slot, Compacted: s.Slot})
}
