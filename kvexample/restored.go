package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/server"
	"github.com/heardof/heardof/rsm"
)

// restoreNote is a file that restore leaves in a data directory. It holds the
// backup's index in decimal, and tells serve to begin a new era of ETags after it.
const restoreNote = "kvexample.restored"

// meanings returns where a node looks for its data, in order. The two differ if dir has
// ".." after a symbolic link. A new store goes to the first.
func meanings(dir string) []string { return []string{filepath.Clean(dir), dir} }

func noteRestore(dir string, index uint64) error {
	dir = meanings(dir)[0]
	file, err := os.OpenFile(filepath.Join(dir, restoreNote), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		_, err = fmt.Fprintln(file, index)
		err = errors.Join(err, file.Sync(), file.Close(), syncDir(dir))
	}
	if err != nil {
		return fmt.Errorf("the restore is incomplete, so empty %s and repeat it: %w", dir, err)
	}
	return nil
}

// readRestoreNote returns the note's name and its index, which is nil if there is no note.
func readRestoreNote(dir string) (name string, index *uint64, err error) {
	for _, dir := range meanings(dir) {
		name = dir + string(os.PathSeparator) + restoreNote
		text, err := os.ReadFile(name)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
			continue
		} else if err != nil {
			return "", nil, err
		}
		number, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
		if err != nil {
			return "", nil, fmt.Errorf("%s must hold the index that kvexample verify gives for the backup: %w", name, err)
		}
		return name, &number, nil
	}
	return "", nil, nil
}

// finishRestore begins the era, and then removes the note.
func finishRestore(ctx context.Context, s *server.Server, note string, logger *slog.Logger) {
	err := s.Settle(ctx)
	if err == nil {
		err = os.Remove(note)
	}
	if err != nil && ctx.Err() == nil {
		logger.Warn("cannot finish the restore; the next write or start tries again", "cause", err)
	}
}

// recoverBackup is rsm.Recover, given what an earlier call found. The cluster may
// have decided other writes than those that the survivor had only voted for, and
// given out their indexes as ETags. So these writes get an era of their own.
func recoverBackup(dir string, found rsm.Recovery, w io.Writer) error {
	_, err := rsm.Recover(dir, survivor{kv.New(), found}, w)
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
	if cmd, needed := eras.Begin(s.found.Confirmed, time.Now()); needed && s.found.Index > s.found.Confirmed {
		s.Apply(s.found.Index, cmd.Encode())
	}
	return s.FSM.Snapshot()
}
