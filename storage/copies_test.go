package storage

import (
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

var sparse = tuning{ring: 2 << 20, foldAt: 128 << 10, directAbove: 64 << 10}

func openSparse(t *testing.T, d disk) *Bolt {
	b, err := open(d, t.TempDir(), sparse)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func TestAFoldStartsAfterSoManyBytesOrHalfTheRing(t *testing.T) {
	for size, want := range map[int]int{20 << 10: 7, 10: int(sparse.ring/2/blockSize) - 1} {
		b := openSparse(t, quickDisk{})
		s, writes := steady{store: b}, 0
		for ; len(b.currentTail().frames) > 0; writes++ {
			testkit.Must(t, b.Write(s.next(noise(size))))
			_, err := b.settle()
			testkit.Must(t, err)
		}
		if writes != want {
			t.Errorf("it folded after %d writes of %d bytes, not %d", writes, size, want)
		}
	}
}

func TestCopiesOfFramesAreReused(t *testing.T) {
	b := openSparse(t, quickDisk{})
	s, data, chunks := steady{store: b}, noise(20<<10), map[*byte]bool{}
	for range 200 {
		testkit.Must(t, b.Write(s.next(data)))
		_, err := b.settle()
		testkit.Must(t, err)
		for _, c := range b.copies.used {
			chunks[&c.data[0]] = true
		}
	}
	if len(chunks) == 0 || len(chunks) > 3 {
		t.Errorf("thirty folds took %d chunks", len(chunks))
	}
}

func TestAnIdleStoreKeepsNoMemoryOfASlowFold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := stalledDisk{Mutex: &sync.Mutex{}}
		b := openSparse(t, d)
		s := steady{store: b}
		d.Lock()
		for range 70 {
			testkit.Must(t, b.Write(s.next(noise(20<<10))))
		}
		d.Unlock()
		synctest.Wait()
		testkit.Must(t, b.Write(s.next(nil)))
		time.Sleep(spareFor)
		synctest.Wait()
		if used, spare := len(b.copies.used), len(b.copies.spare); used != 1 || spare != 0 {
			t.Errorf("it has %d chunks in use, and %d spare", used, spare)
		}
	})
}

func TestAFrameThatChangesInMemoryIsNotFolded(t *testing.T) {
	dir := t.TempDir()
	b := openTiny(t, dir)
	s := steady{store: b}
	testkit.Must(t, b.Write(s.next([]byte("intact"))))
	testkit.Must(t, b.Write(s.next(nil)))
	entries := b.tail.frames[1].entries
	entries[len(entries)-1] ^= 1
	wantError(t, b.Close(), ErrDamaged, "in memory")
	if got, err := dump(openTiny(t, dir)); err != nil || len(got.decided) != 1 || string(got.decided[0].Data) != "intact" {
		t.Errorf("it holds %v: %v", got.decided, err)
	}
}

var storesInUse = map[string]func(t *testing.T, dir string) Store{
	"lone": func(t *testing.T, dir string) Store {
		b, err := open(osDisk{}, dir, sparse)
		testkit.Must(t, err)
		return b
	},
	"host": func(t *testing.T, dir string) Store { return openGroup(t, openHost(t, osDisk{}, dir, sparse), "g") },
}

// writeUntilItFails writes enough to meet a fold, for which a full ring makes a write wait.
func writeUntilItFails(store Store, size int) (err error) {
	s := steady{store: store}
	for i := 0; i < 500 && err == nil; i++ {
		err = store.Write(s.next(noise(size)))
	}
	return err
}

func TestAJournalThatIsRuinedWhileInUseStopsTheWrites(t *testing.T) {
	stores := maps.Clone(storesInUse)
	stores["lone, large writes"] = stores["lone"]
	for mention, ruin := range map[string]func(path string) error{
		"cut short":   func(path string) error { return os.Truncate(path, blockSize) },
		"overwritten": func(path string) error { return os.WriteFile(path, make([]byte, blockSize+sparse.ring), 0o600) },
	} {
		for name, open := range stores {
			size := 20 << 10
			if name == "lone, large writes" {
				size = sparse.directAbove
			}
			t.Run(name+" "+mention, func(t *testing.T) {
				dir := t.TempDir()
				store := open(t, dir)
				defer func() { _ = store.Close() }()
				testkit.Must(t, ruin(filepath.Join(dir, journalName)))
				wantError(t, writeUntilItFails(store, size), ErrDamaged, mention)
			})
		}
	}
}

func TestCloseTellsOfAJournalThatWasRuinedWhileInUse(t *testing.T) {
	for name, open := range map[string]func(dir string) (io.Closer, error){
		"lone": func(dir string) (io.Closer, error) { return open(osDisk{}, dir, sparse) },
		"host": func(dir string) (io.Closer, error) { return openHost(t, osDisk{}, dir, sparse), nil },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			store, err := open(dir)
			testkit.Must(t, err)
			testkit.Must(t, os.Truncate(filepath.Join(dir, journalName), blockSize))
			wantError(t, store.Close(), ErrDamaged, "cut short")
		})
	}
}

func TestAFileThatLosesItsNameWhileInUseStopsTheWrites(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open file keeps its name there")
	}
	for how, lose := range map[string]func(path string) error{
		"deleted": os.Remove,
		"moved":   func(path string) error { return os.Rename(path, path+".old") },
		"replaced by its copy": func(path string) error {
			data, err := os.ReadFile(path)
			return errors.Join(err, os.WriteFile(path+".new", data, 0o600), os.Rename(path+".new", path))
		},
	} {
		for _, name := range []string{journalName, databaseName} {
			for kind, open := range storesInUse {
				t.Run(kind+" "+name+" "+how, func(t *testing.T) {
					dir := t.TempDir()
					store := open(t, dir)
					defer func() { _ = store.Close() }()
					testkit.Must(t, lose(filepath.Join(dir, name)))
					err := writeUntilItFails(store, 20<<10)
					if err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), name+" has been moved") {
						t.Errorf("the writes ended with %v", err)
					}
				})
			}
		}
	}
}
