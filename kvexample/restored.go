package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// restoreNote is an empty file in a data directory. It says that the node was
// restored from a backup, and that its cluster may not have begun an era of ETags yet.
const restoreNote = "kvexample.restored"

// locateDir returns the directory that dir names. With ".." after a symbolic link it has
// two meanings. A node takes the cleaned one, unless only the other has its database.
func locateDir(dir string) string {
	for _, meaning := range []string{filepath.Clean(dir), dir} {
		if _, err := os.Stat(meaning + string(os.PathSeparator) + "heardof.db"); err == nil {
			return meaning
		}
	}
	return filepath.Clean(dir)
}

// noteRestore returns the name of the directory's note, or "" if it has none. Call it
// before the node opens. A store shows that it was restored only until its cluster
// has formed, so this writes the note, which outlasts a crash after that.
func noteRestore(dir string) (string, error) {
	stored, err := peek(dir)
	dir = locateDir(dir)
	note := dir + string(os.PathSeparator) + restoreNote
	switch {
	case err == nil && !stored.Identity.Formed && stored.Snapshot.Slot != 0:
		if err := errors.Join(os.WriteFile(note, nil, 0o600), syncDir(dir)); err != nil {
			return "", fmt.Errorf("note that the directory was restored: %w", err)
		}
	case errors.Is(err, storage.ErrNoStore) || err == nil && !stored.Identity.Formed:
		_ = os.Remove(note) // if there is one, it has outlived its store
		return "", nil
	}
	// Any other trouble with the store is for rsm.Open to repair or report.
	if _, err := os.Stat(note); err == nil {
		return note, nil
	}
	return "", nil
}

func peek(dir string) (log.Stored, error) {
	store, err := storage.OpenReadOnly(dir)
	if err != nil {
		return log.Stored{}, err
	}
	defer func() { _ = store.Close() }() // it was only read
	return store.Load()
}

// finishRestore begins the era, and then removes the note. It does not wait for a write
// on this node, as the era must begin before any through a node that joins.
func finishRestore(ctx context.Context, st *store.Store, note string, logger *slog.Logger) {
	shards, err := st.Shards()
	if err == nil {
		_, err = shards[0].Settle(ctx)
	}
	if err == nil {
		err = os.Remove(note)
	}
	if err != nil && ctx.Err() == nil {
		logger.Warn("cannot finish the restore; the next write or start tries again", "cause", err)
	}
}

// recoverBackup is recoverFrom, given what an earlier call found. The cluster may
// have decided other writes than those that the survivor had only voted for, and
// given out their indexes as ETags. So these writes get an era of their own.
func recoverBackup(dirs []string, found rsm.Recovery, w io.Writer) error {
	_, _, err := recoverFrom(dirs, survivor{kv.New(), found}, w)
	return err
}

type survivor struct {
	*kv.FSM
	found rsm.Recovery
}

func (s survivor) Snapshot() (io.WriterTo, error) {
	eras, err := s.Eras()
	if err != nil {
		return nil, err
	}
	if s.found.Index > s.found.Confirmed {
		s.Apply(s.found.Index, eras.Begin("", s.found.Confirmed, time.Now()).Encode())
	}
	return s.FSM.Snapshot()
}
