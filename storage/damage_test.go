package storage

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

var fixture struct {
	history         *history
	crashed, closed image
}

// filled returns a store with records of every kind and a tree of several
// levels. Unless it was closed, its last three writes are only in the journal.
func filled(t testing.TB, closed bool) (*history, image) {
	t.Helper()
	if fixture.history == nil {
		h, dir := richHistory(t), t.TempDir()
		b := openTiny(t, dir)
		for i := range h.writes {
			if i == len(h.writes)-3 {
				testkit.Must(t, b.Close())
				b = openTiny(t, dir)
			}
			testkit.Must(t, h.play(b, i))
		}
		fixture.crashed = readImage(t, dir)
		testkit.Must(t, b.Close())
		fixture.history, fixture.closed = h, readImage(t, dir)
	}
	if closed {
		return fixture.history, maps.Clone(fixture.closed)
	}
	return fixture.history, maps.Clone(fixture.crashed)
}

func richHistory(t testing.TB) *history {
	const length = 120
	for seed := uint64(0); ; seed++ {
		h := newHistory(t, seed, length)
		large := slices.ContainsFunc(h.writes[length-3:], func(w *log.Write) bool {
			return w.Snapshot != nil || slices.ContainsFunc(w.Batches, func(b log.Batch) bool { return len(b.Data) > 1600 })
		})
		if c := h.after[length]; !large && len(c.decided) >= 30 && c.Compacted > 0 && len(c.Votes) > 0 && len(c.Batches) > 0 {
			return h
		}
	}
}

// lastFrame returns the range of the journal that its newest frame covers.
func lastFrame(t testing.TB, im image) (start, end int) {
	b, err := openReadOnly(im.write(t, t.TempDir()))
	testkit.Must(t, err)
	defer func() { testkit.Must(t, b.Close()) }()
	f := b.tail.frames[len(b.tail.frames)-1]
	start = int(b.journal.offset(f.position))
	return start, start + f.size
}

// survive opens a damaged store, and returns whether it noticed. The store must
// refuse to open, or hold at least so many writes and accept its repair.
func survive(h *history, dir string, least int) (noticed bool, err error) {
	report, err := Verify(dir)
	if err != nil {
		return false, err
	}
	b, err := open(quickDisk{}, dir, tiny)
	if errors.Is(err, ErrDamaged) && len(report.Damage) > 0 {
		return true, nil
	} else if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, b.Close()) }()
	got, err := dump(b)
	if noticed = errors.Is(err, ErrDamaged); noticed != (len(report.Damage) > 0) {
		return false, fmt.Errorf("Verify found %v, and reading %w", report.Damage, err)
	}
	want := h.after[got.Writes]
	if len(got.decided) > 0 && !reflect.DeepEqual(got.decided, want.decided[:len(got.decided)]) {
		return false, errors.New("damaged decisions were returned")
	}
	if noticed {
		if err := rewrite(b, want); err != nil {
			return false, err
		}
	}
	if _, err := h.check(b, least, len(h.writes)); err != nil {
		return false, err
	}
	// Compacting everything goes through every page.
	far := want.Decided + 100
	if err := errors.Join(b.Write(&log.Write{Snapshot: &log.Snapshot{Slot: far}, Retired: far, Compacted: far}), b.Close()); err != nil {
		return false, err
	}
	return noticed, b.database.checkPages()
}

// rewrite repairs a store by writing its decisions and its snapshot again.
func rewrite(s Store, want contents) error {
	w := &log.Write{Number: want.Writes, Batches: slices.DeleteFunc(slices.Clone(want.decided), func(b log.Batch) bool { return b.Data == nil })}
	for _, b := range want.decided {
		w.Decisions = append(w.Decisions, log.Decision{Slot: b.Slot, Value: b.Value})
	}
	_, err := saveSnapshot(s, want.Snapshot.Slot, snapshotContents(want.Snapshot.Slot))
	return errors.Join(err, s.Write(w))
}

// randomDamage returns a change to data, and the range that it touches.
func randomDamage(r *rand.Rand, data []byte) (changed []byte, start, end int) {
	start = r.IntN(len(data))
	switch r.IntN(10) {
	case 0:
		return data[:start], start, len(data)
	case 1, 2: // a sector is zeroed, or holds what was meant for another
		start -= start % sectorSize
		from := make([]byte, sectorSize)
		if r.IntN(2) == 0 {
			copy(from, data[r.IntN(len(data))/blockSize*blockSize:])
			start -= start % blockSize
		}
		return data, start, start + copy(data[start:], from)
	case 3, 4, 5, 6: // the structure is at the start of a page
		start = min(start-start%blockSize+r.IntN(16<<r.IntN(6)), len(data)-1)
	}
	data[start] ^= 1 << r.IntN(8)
	return data, start, start + 1
}

func TestNoDamageCrashesOrSilentlyLosesAWrite(t *testing.T) {
	for _, closed := range []bool{true, false} {
		h, whole := filled(t, closed)
		tailStart, tailEnd := lastFrame(t, whole)
		names := append(slices.Sorted(maps.Keys(whole)), databaseName, databaseName, databaseName, journalName)
		dir, r, count := t.TempDir(), rand.New(rand.NewPCG(1, 1)), 0
		for range scaled(200) {
			var start, end int
			name, least := names[r.IntN(len(names))], len(h.writes)
			whole.with(name, func(data []byte) []byte {
				data, start, end = randomDamage(r, data)
				return data
			}).write(t, dir)
			if !closed && name == journalName && start < tailEnd && end > tailStart {
				least-- // it looks like a torn write
			}
			noticed, err := survive(h, dir, least)
			if err != nil {
				t.Fatalf("closed %v, with bytes %d to %d of %s damaged: %v", closed, start, end, name, err)
			} else if noticed {
				count++
			}
		}
		if t.Logf("%d of %d mattered", count, scaled(200)); count == 0 {
			t.Error("no damage hit anything")
		}
	}
}
