package storage

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"go.uber.org/goleak"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

var effort = flag.Int("effort", 1, "multiplies the number of crashes and damaged copies")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// scaled returns how many of n random trials to run.
func scaled(n int) int {
	if testing.Short() {
		return max(n/5, 1)
	}
	return n * *effort
}

// tiny makes the ring wrap, fold and fill within a few writes.
var tiny = tuning{ring: 16 * blockSize, foldAt: 6 * blockSize, directAbove: 3 * blockSize}

func wantError(t testing.TB, err, kind error, mentions ...string) {
	t.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(mentions, func(m string) bool { return !strings.Contains(err.Error(), m) }) {
		t.Fatalf("got %v, want %q with %q", err, kind, mentions)
	}
}

// quickDisk never syncs, for tests in which the power stays on.
type quickDisk struct{ osDisk }

type quickFile struct{ file }

func (quickFile) Sync() error          { return nil }
func (quickDisk) syncDir(string) error { return nil }

func (d quickDisk) open(path string, flag int) (file, error) {
	f, err := d.osDisk.open(path, flag)
	if err != nil {
		return nil, err
	}
	return quickFile{f}, nil
}

func (quickDisk) commit(tx *bbolt.Tx) error {
	db := tx.DB()
	db.NoSync, db.NoGrowSync = true, true
	return tx.Commit()
}

func openTiny(t testing.TB, dir string) *Bolt {
	t.Helper()
	b, err := open(quickDisk{}, dir, tiny)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = b.Close() })
	return b
}

// image is the files under a directory, by relative path. A directory is nil.
type image map[string][]byte

func readImage(t testing.TB, dir string) image {
	t.Helper()
	im := image{}
	testkit.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, e fs.DirEntry, err error) error {
		if name = filepath.FromSlash(name); err != nil || name == "." || name == lockName {
			return err
		}
		if im[name] = nil; !e.IsDir() {
			im[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	}))
	return im
}

// write makes dir hold the image and nothing else.
func (im image) write(t testing.TB, dir string) string {
	t.Helper()
	testkit.Must(t, errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)))
	for _, name := range slices.Sorted(maps.Keys(im)) {
		if path := filepath.Join(dir, name); im[name] == nil {
			testkit.Must(t, os.Mkdir(path, 0o700))
		} else {
			testkit.Must(t, os.WriteFile(path, im[name], 0o600))
		}
	}
	return dir
}

// with returns a copy in which edit has changed one file.
func (im image) with(name string, edit func(data []byte) []byte) image {
	changed := maps.Clone(im)
	changed[name] = edit(bytes.Clone(im[name]))
	return changed
}

func flip(offset int) func([]byte) []byte {
	return func(data []byte) []byte {
		data[offset] ^= 1
		return data
	}
}

// contents is everything that a store gives back.
type contents struct {
	log.Stored
	decided []log.Batch
}

func dump(s Store) (c contents, err error) {
	if c.Stored, err = s.Load(); err != nil {
		return c, err
	}
	if c.decided, err = s.Decisions(c.Compacted+1, 1<<30, 1<<30); err == nil && c.Snapshot.Slot != 0 {
		err = VerifySnapshot(s, c.Snapshot)
	}
	return c, err
}

// history is a random series of writes, and what Memory holds after each.
type history struct {
	writes []*log.Write
	after  []contents // from before the first write on
}

func snapshotContents(slot uint64) []byte { return fmt.Appendf(nil, "%900d", slot) }

func newHistory(t testing.TB, seed uint64, length int) *history {
	h, m, r := &history{after: make([]contents, 1)}, &Memory{}, rand.New(rand.NewPCG(seed, 0))
	for len(h.writes) < length {
		w := randomWrite(r, h.after[len(h.writes)])
		if len(h.writes) >= length/2 {
			w.Protocol = formatVersion // so that faults strike the change of version too
		}
		if w.Snapshot != nil {
			var err error
			*w.Snapshot, err = saveSnapshot(m, w.Snapshot.Slot, snapshotContents(w.Snapshot.Slot))
			testkit.Must(t, err)
		}
		testkit.Must(t, m.Write(w))
		c, err := dump(m)
		testkit.Must(t, err)
		h.writes, h.after = append(h.writes, w), append(h.after, c)
	}
	return h
}

func randomWrite(r *rand.Rand, c contents) *log.Write {
	w := &log.Write{Number: c.Writes + 1}
	if r.IntN(8) == 0 {
		w.Identity = &log.Identity{Self: log.Member{ID: "IDENTITY"}, Session: w.Number}
	}
	if r.IntN(5) == 0 {
		w.Promise = &log.Promise{Phase: w.Number}
	}
	if r.IntN(40) == 0 {
		w.Retired = c.Decided + 1<<30
		w.Snapshot, w.Compacted = &log.Snapshot{Slot: w.Retired}, w.Retired
		return w
	}
	for range r.IntN(3) {
		slot, size := c.Decided+1+r.Uint64N(3), []int{1, 100, 100, 1500, 3000, 7000, 13000}[r.IntN(7)]
		pattern := valueOf(r.Uint64())
		data := bytes.Repeat(pattern[:8], size/8+1)
		b := log.Batch{Slot: slot, Value: sha256.Sum256(data), Data: data}
		w.Batches, w.Votes = append(w.Batches, b), append(w.Votes, log.Vote{Slot: slot, Record: fmt.Append(nil, "VOTE", w.Number)})
	}
	decided := c.Decided
	for range r.IntN(3) {
		decided++
		var value rounds.Value
		if i := slices.IndexFunc(c.Batches, func(b log.Batch) bool { return b.Slot == decided }); i >= 0 {
			value = c.Batches[i].Value
		}
		w.Decisions = append(w.Decisions, log.Decision{Slot: decided, Value: value})
	}
	w.Retired = decided - min(decided, r.Uint64N(3))
	if r.IntN(12) == 0 && c.Retired > c.Snapshot.Slot {
		w.Snapshot, w.Compacted = &log.Snapshot{Slot: c.Retired}, c.Snapshot.Slot
	}
	return w
}

// play makes write i, counted from 0, with its snapshot.
func (h *history) play(s Store, i int) error {
	w := h.writes[i]
	if w.Snapshot == nil {
		return s.Write(w)
	}
	if _, err := saveSnapshot(s, w.Snapshot.Slot, snapshotContents(w.Snapshot.Slot)); err != nil {
		return err
	}
	if err := s.Write(w); err != nil {
		return err
	}
	return s.RemoveSnapshot(h.after[i].Snapshot)
}

// check returns how many writes s holds, which must be from least to most.
func (h *history) check(s Store, least, most int) (int, error) {
	got, err := dump(s)
	n := int(got.Writes)
	switch {
	case err != nil:
		return 0, err
	case n < least || n > most:
		return 0, fmt.Errorf("the store holds %d writes, want %d to %d", n, least, most)
	case !reflect.DeepEqual(got, h.after[n]):
		return 0, fmt.Errorf("the store holds %.20v, want %.20v", got, h.after[n])
	}
	return n, nil
}
