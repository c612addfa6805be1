package storage

import (
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// crash is what a loss of power left, after some writes were acknowledged.
type crash struct {
	image        image
	acknowledged int
	at           string
}

// recordCrashes cuts the power, in thought, at every step that d takes.
func recordCrashes(d *modelDisk, r *rand.Rand, acknowledged *atomic.Int64) *[]crash {
	var crashes []crash
	var at string
	d.during = func() { crashes = append(crashes, crash{d.cut(r), int(acknowledged.Load()), at}) }
	d.before = func(op string) error {
		at = op
		d.during()
		return nil
	}
	return &crashes
}

func (c crash) check(t *testing.T, h *history, dir string) {
	t.Helper()
	b, err := open(quickDisk{}, c.image.write(t, dir), tiny)
	if err == nil {
		_, err = h.check(b, c.acknowledged, c.acknowledged+1)
		err = errors.Join(err, b.Close())
	}
	if err != nil {
		t.Fatalf("after a crash at %q: %v", c.at, err)
	}
}

// Each life of the store starts from one of the crashes of the life before, so
// recovery and creation are themselves interrupted.
func TestACrashAtAnyStepLosesNoAcknowledgedWrite(t *testing.T) {
	dir, scratch := t.TempDir(), t.TempDir()
	for seed := range uint64(scaled(2)) {
		h, r := newHistory(t, seed, 60), rand.New(rand.NewPCG(seed, 1))
		for start, held := (crash{}), 0; held < len(h.writes); {
			var acknowledged atomic.Int64
			acknowledged.Store(int64(start.acknowledged))
			d := newModelDisk(start.image.write(t, dir), start.image)
			crashes := recordCrashes(d, r, &acknowledged)
			b, err := open(d, dir, tiny)
			testkit.Must(t, err)
			held, err = h.check(b, start.acknowledged, start.acknowledged+1)
			testkit.Must(t, err)
			acknowledged.Store(int64(held))
			for last := min(held+r.IntN(25), len(h.writes)); held < last; held++ {
				testkit.Must(t, h.play(b, held))
				acknowledged.Add(1)
			}
			testkit.Must(t, b.Close())
			d.during()
			for _, c := range *crashes {
				c.check(t, h, scratch)
			}
			start = (*crashes)[max(r.IntN(len(*crashes)), r.IntN(len(*crashes)))]
		}
	}
}

// Whichever step fails, the error names the cause, a failed write or fold is the
// last, and the store opens again and survives a later loss of power.
func TestAFailureAtAnyStepLosesNoAcknowledgedWrite(t *testing.T) {
	dir, scratch := t.TempDir(), t.TempDir()
	h, r := newHistory(t, 3, min(scaled(40), 100)), rand.New(rand.NewPCG(1, 1))
	for failAt, failed := 1, "start"; failed != ""; failAt++ {
		d, steps := newModelDisk(image{}.write(t, dir), nil), 0
		cause := []error{syscall.ENOSPC, syscall.EIO}[failAt%2]
		failed = ""
		d.before = func(op string) error {
			if steps++; steps != failAt {
				return nil
			}
			failed = op
			return cause
		}
		held := 0
		b, err := open(d, dir, tiny)
		if err == nil {
			for ; err == nil && held < len(h.writes)-1; held++ {
				err = h.play(b, held)
			}
			if err != nil {
				held--
			}
			if _, broken := b.settle(); broken != nil {
				wantError(t, b.Write(h.writes[held]), cause)
				err = errors.Join(err, broken)
			} else if errors.Is(err, cause) && strings.Contains(failed, "heardof.") {
				t.Fatalf("the store goes on after %q failed", failed)
			}
			err = errors.Join(err, b.Close())
		}
		if failed != "" {
			wantError(t, err, cause, filepath.Dir(dir))
		}
		d.before = func(string) error { return nil }
		b, err = open(d, dir, tiny)
		testkit.Must(t, err)
		held, err = h.check(b, held, held+1)
		testkit.Must(t, err)
		crash{d.cut(r), held, failed}.check(t, h, scratch)
		testkit.Must(t, b.Close())
	}
}

func TestAWriteTakesOneSyncAndAnIdleStoreNone(t *testing.T) {
	d, ops := newModelDisk(t.TempDir(), nil), []string(nil)
	b, err := open(d, d.dir, tiny)
	testkit.Must(t, err)
	d.before = func(op string) error {
		ops = append(ops, op)
		return nil
	}
	s := steady{store: b}
	testkit.Must(t, b.Write(s.next(noise(5000))))
	_, err = b.settle()
	testkit.Must(t, err)
	_, err = dump(b)
	testkit.Must(t, err)
	if want := []string{"write " + journalName, "sync " + journalName}; !reflect.DeepEqual(ops, want) {
		t.Errorf("the disk saw %q", ops)
	}
	testkit.Must(t, b.Close())
}

func TestACrashWhileSettingAsideLeavesAllOrNothing(t *testing.T) {
	h, whole := filled(t, false)
	whole["notes.txt"] = []byte("not the store's")
	moved := image{"notes.txt": whole["notes.txt"], "aside-1": nil}
	for name, data := range whole {
		if name != "notes.txt" {
			moved[filepath.Join("aside-1", name)] = data
		}
	}
	dir, scratch, r := t.TempDir(), t.TempDir(), rand.New(rand.NewPCG(1, 1))
	for range scaled(5) {
		d := newModelDisk(whole.write(t, dir), whole)
		crashes := recordCrashes(d, r, new(atomic.Int64))
		_, err := setAside(d, dir)
		if testkit.Must(t, err); !reflect.DeepEqual(d.cut(r), moved) {
			t.Fatal("the move is not durable")
		}
		for _, c := range *crashes {
			b := openTiny(t, c.image.write(t, scratch))
			held, err := h.check(b, 0, len(h.writes))
			testkit.Must(t, errors.Join(err, b.Close()))
			left := readImage(t, scratch)
			maps.DeleteFunc(left, func(name string, _ []byte) bool { return name == databaseName || name == journalName })
			if held != len(h.writes) && (held != 0 || !reflect.DeepEqual(left, moved)) {
				t.Fatalf("after a crash at %q the store holds %d writes, beside %d files", c.at, held, len(left))
			}
		}
	}
}

func TestACrashWhileCreatingLeavesAnEmptyStore(t *testing.T) {
	dir, scratch, h, r := t.TempDir(), t.TempDir(), newHistory(t, 0, 0), rand.New(rand.NewPCG(1, 1))
	d := newModelDisk(dir, nil)
	crashes := recordCrashes(d, r, new(atomic.Int64))
	once := d.during
	d.during = func() {
		for range scaled(10) {
			once()
		}
	}
	b, err := open(d, dir, tiny)
	testkit.Must(t, err)
	testkit.Must(t, b.Close())
	for _, c := range *crashes {
		c.check(t, h, scratch)
	}
}

func TestTheRemainsOfATornWriteDoNotSpoilTheNextRecovery(t *testing.T) {
	h, whole := filled(t, false)
	_, end := lastFrame(t, whole)
	dir, last := whole.with(journalName, flip(end-1)).write(t, t.TempDir()), len(h.writes)-1
	testkit.Must(t, h.play(openTiny(t, dir), last))
	crash{readImage(t, dir), last + 1, "the write after a torn one"}.check(t, h, t.TempDir())
}
