package rsm

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// scarce is a store in which one kind of call fails, so many times.
type scarce struct {
	storage.Memory
	call         string
	readErr      error // what a failed read returns
	left, failed atomic.Int64
}

const forever = 1 << 30

func (s *scarce) fails(call string) bool {
	if call != s.call || s.left.Add(-1) < 0 {
		return false
	}
	s.failed.Add(1)
	return true
}

func (s *scarce) CreateSnapshot(slot uint64, ledger []byte) (storage.SnapshotWriter, error) {
	if s.fails("create") {
		return nil, syscall.EMFILE
	}
	file, err := s.Memory.CreateSnapshot(slot, ledger)
	return scarceFile{file, s}, err
}

func (s *scarce) OpenSnapshot(snapshot log.Snapshot) (storage.SnapshotReader, error) {
	if s.fails("open") {
		return nil, s.readErr
	}
	return s.Memory.OpenSnapshot(snapshot)
}

func (s *scarce) Decisions(from uint64, slots, bytes int) ([]log.Batch, error) {
	if s.fails("decisions") {
		return nil, s.readErr
	}
	return s.Memory.Decisions(from, slots, bytes)
}

type scarceFile struct {
	storage.SnapshotWriter
	store *scarce
}

func (f scarceFile) Write(p []byte) (int, error) {
	if f.store.fails("write") {
		return 0, syscall.ENOSPC
	}
	return f.SnapshotWriter.Write(p)
}

func (f scarceFile) Commit() (log.Snapshot, error) {
	if f.store.fails("commit") {
		f.Abort()
		return log.Snapshot{}, syscall.ENOSPC
	}
	return f.SnapshotWriter.Commit()
}

var writeShortages = map[string]error{"create": syscall.EMFILE, "write": syscall.ENOSPC, "commit": syscall.ENOSPC}

func TestASnapshotThatCannotBeWrittenIsTriedAgainEverMoreRarely(t *testing.T) {
	t.Parallel()
	for call, cause := range writeShortages {
		virtually(t, 1, nearby, func(t *testing.T, v *virtual) {
			store := &scarce{call: call}
			store.left.Store(forever)
			v.configs["a"].Store, v.configs["a"].SnapshotCommands = store, 3
			v.start("a")
			n, want := v.nodes["a"], v.fill("a", 5, 1)
			time.Sleep(5 * time.Minute)
			// Without a back-off there would be 60.
			if tries := store.failed.Load(); tries < 5 || tries > 12 {
				t.Errorf("%s: it tried %d times", call, tries)
			}
			v.awaitLog("a snapshot failed")

			// An operator's call is not put off.
			wantError(t, n.Snapshot(testkit.Deadline(t)), "write a snapshot", cause)
			_, err := n.Backup(testkit.Deadline(t), io.Discard)
			wantError(t, err, "write a snapshot", cause)

			store.left.Store(0)
			time.Sleep(70 * time.Second)
			if got := n.Stats().Snapshots; got != 1 {
				t.Errorf("%s: it has taken %d snapshots", call, got)
			}
			v.awaitLog("snapshots work again")
			v.stop("a")
			v.start("a")
			v.wantEverywhere(want...)
		})
	}
}

func TestAShortageOnlyDelaysANodeThatCatchesUp(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		at, call string
		readErr  error
		times    int64
		repairs  uint64 // at the sender
	}{
		{"b", "create", nil, 3, 0},
		{"b", "write", nil, 3, 0},
		{"b", "commit", nil, 3, 0},
		{"b", "open", syscall.EMFILE, 3, 0},
		{"b", "open", fmt.Errorf("%w: %w", ErrDamaged, syscall.EIO), loadAttempts - 1, 0},
		{"a", "open", syscall.EMFILE, 3 * loadAttempts, 0},
		{"a", "open", syscall.EACCES, loadAttempts - 1, 0},
		{"a", "open", syscall.EACCES, loadAttempts, 1},
		{"a", "decisions", syscall.ENOMEM, 3 * loadAttempts, 0},
		{"a", "decisions", syscall.EACCES, loadAttempts - 1, 0},
		{"a", "decisions", syscall.EACCES, loadAttempts, 1},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			virtually(t, 1, nearby, func(t *testing.T, v *virtual) {
				v.joiner("b")
				store := &scarce{call: test.call, readErr: test.readErr}
				v.configs[test.at].Store = store
				v.start("a")
				v.propose("a", strings.Repeat("two chunks", 250_000))
				testkit.Must(t, v.nodes["a"].Snapshot(testkit.Deadline(t)))
				want := v.fill("a", 3, 1)
				v.stop("a") // so that the commands are only in its store
				v.start("a")
				store.left.Store(test.times)
				v.start("b")
				v.wantEverywhere(want...)
				v.awaitVoters("a", "b")
				if failed, repairs := store.failed.Load(), v.nodes["a"].Stats().Repairs; failed != test.times || repairs != test.repairs {
					t.Errorf("%d calls failed, and the sender made %d repairs", failed, repairs)
				}
			})
		})
	}
}

// slotBySlot is a store that gives one decision at a time.
type slotBySlot struct{ storage.Store }

func (s slotBySlot) Decisions(from uint64, _, bytes int) ([]log.Batch, error) {
	return s.Store.Decisions(from, 1, bytes)
}

// A node that is mending reads its own store, which may be the last to hold those slots.
func TestAShortageDoesNotMakeANodeGiveUpOnItsOwnLog(t *testing.T) {
	t.Parallel()
	virtually(t, 2, nearby, func(t *testing.T, v *virtual) {
		own, peer := &scarce{call: "decisions", readErr: syscall.ENOMEM}, &storage.Memory{}
		v.configs["a"].Store, v.configs["b"].Store = own, peer
		v.start("a", "b")
		v.propose("a", "proposed")
		want := v.fill("a", 20, 1)
		v.stop("a", "b")
		v.configs["a"].Store = altering{own}
		v.start("a")
		own.left.Store(loadAttempts + 1)
		v.configs["b"].Store = slotBySlot{peer} // so that a turns to its own store for the rest
		v.start("b")
		v.wantEverywhere(want...)
		time.Sleep(time.Minute)
		if failed := own.failed.Load(); failed != loadAttempts+1 || strings.Contains(v.logs.String(), "will be replaced") {
			t.Errorf("it gave up after %d reads", failed)
		}
	})
}
