package boltfsm

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	bolt "go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
)

func openFile(t *testing.T, path string) *FSM {
	t.Helper()
	f, err := Open(path)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, f.Close()) })
	return f
}

func newFile(t *testing.T) *FSM { return openFile(t, filepath.Join(t.TempDir(), "state.db")) }

func holds(t *testing.T, f *FSM, index uint64, name string, want uint64) {
	t.Helper()
	if got, err := f.Get(name); err != nil || got != want || f.AppliedIndex() != index {
		t.Errorf("%.20s is %d at index %d (%v), want %d at %d", name, got, f.AppliedIndex(), err, want, index)
	}
}

func TestABatchIsOneTransaction(t *testing.T) {
	f := newFile(t)
	commits := func() (id int) {
		testkit.Must(t, f.db.View(func(tx *bolt.Tx) error { id = tx.ID(); return nil }))
		return id
	}
	before := commits()
	got := f.ApplyBatch([]uint64{1, 2, 4, 7}, [][]byte{[]byte("x"), nil, []byte("x"), make([]byte, bolt.MaxKeySize+1)})
	const refused = "error: a name has 1 to 32768 bytes"
	if got := string(bytes.Join(got, []byte("|"))); got != "1|"+refused+"|2|"+refused || commits() != before+1 {
		t.Errorf("got %q in %d transactions", got, commits()-before)
	}
	testkit.Must(t, f.Close())
	holds(t, openFile(t, f.path), 7, "x", 2)
}

func TestASnapshotIsOfOneMomentAndIsStreamed(t *testing.T) {
	from, to := newFile(t), newFile(t)
	to.Apply(1, []byte("old"))
	var indexes []uint64
	var names [][]byte
	for i := range uint64(8000) {
		indexes, names = append(indexes, i+1), append(names, fmt.Appendf(nil, "%01000d", i))
	}
	from.ApplyBatch(indexes, names)
	view, err := from.Snapshot()
	testkit.Must(t, err)
	from.Apply(8001, names[0])

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r, w := io.Pipe()
	written := make(chan int64)
	go func() {
		n, err := view.WriteTo(w)
		w.CloseWithError(err)
		written <- n
	}()
	testkit.Must(t, to.Restore(r))
	runtime.ReadMemStats(&after)
	if size, used := <-written, after.TotalAlloc-before.TotalAlloc; used > uint64(size)/4 {
		t.Errorf("moving %d bytes allocated %d", size, used)
	}
	holds(t, to, 8000, string(names[0]), 1)
	holds(t, to, 8000, "old", 0)
}

func TestAFailedRestoreChangesNothing(t *testing.T) {
	f := newFile(t)
	view, err := f.Snapshot()
	testkit.Must(t, err)
	var saved bytes.Buffer
	_, err = view.WriteTo(&saved)
	testkit.Must(t, err)
	f.Apply(1, []byte("x"))
	for name, r := range map[string]io.Reader{
		"broken off": io.MultiReader(bytes.NewReader(saved.Bytes()[:saved.Len()/2]), iotest.ErrReader(io.ErrUnexpectedEOF)),
		"empty":      strings.NewReader(""),
		"foreign":    strings.NewReader(strings.Repeat("text", 10000)),
	} {
		if f.Restore(r) == nil {
			t.Errorf("%s: no error", name)
		}
		holds(t, f, 1, "x", 1)
	}

	// A crash in the middle of a Restore leaves its file behind.
	testkit.Must(t, f.Close())
	testkit.Must(t, os.WriteFile(f.path+".new", make([]byte, 1<<20), 0o600))
	f = openFile(t, f.path)
	holds(t, f, 1, "x", 1)
	testkit.Must(t, f.Restore(&saved))
	holds(t, f, 0, "x", 0)
	if files, err := os.ReadDir(filepath.Dir(f.path)); err != nil || len(files) != 1 {
		t.Error(files, err)
	}
}
