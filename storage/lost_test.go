package storage

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func openError(t *testing.T, im image) error {
	t.Helper()
	dir := im.write(t, t.TempDir())
	b, err := open(quickDisk{}, dir, tiny)
	if err == nil {
		return b.Close()
	}
	if !reflect.DeepEqual(readImage(t, dir), im) {
		t.Error("a failed Open changed the directory")
	}
	return err
}

func TestAMissingOrEmptyFileIsNotANewStore(t *testing.T) {
	_, whole := filled(t, true)
	for _, names := range [][]string{{databaseName}, {journalName}, {databaseName, journalName}} {
		emptied, removed := maps.Clone(whole), maps.Clone(whole)
		for _, name := range names {
			emptied[name] = []byte{}
			delete(removed, name)
		}
		wantError(t, openError(t, emptied), ErrDamaged, names[len(names)-1])
		wantError(t, openError(t, removed), ErrDamaged, names[0])
	}
}

func TestDamageBeforeTheTailIsNotATornWrite(t *testing.T) {
	h, whole := filled(t, false)
	start, end := lastFrame(t, whole)
	before := (start-2*blockSize+int(tiny.ring))%int(tiny.ring) + blockSize
	for _, offset := range []int{0, frameHeaderSize} {
		damaged := whole.with(journalName, flip(before+offset))
		wantError(t, openError(t, damaged), ErrDamaged, journalName)
		wantError(t, openError(t, damaged.with(journalName, flip(end-1))), ErrDamaged, journalName)
	}
	dir := whole.with(journalName, flip(end-1)).write(t, t.TempDir())
	if report, err := Verify(dir); err != nil || !report.Torn || report.Damage != nil || report.Unfolded != 2 {
		t.Errorf("%+v, %v", report, err)
	}
	_, err := h.check(openTiny(t, dir), len(h.writes)-1, len(h.writes)-1)
	testkit.Must(t, err)
}

func TestFilesThatDoNotBelongTogetherAreDamage(t *testing.T) {
	dir := t.TempDir()
	s := steady{store: openTiny(t, dir)}
	old := readImage(t, dir)
	for range 40 {
		testkit.Must(t, s.store.Write(s.next(noise(100))))
	}
	testkit.Must(t, s.store.Close())
	now := readImage(t, dir)
	_, other := filled(t, true)
	for _, name := range []string{databaseName, journalName} {
		for _, from := range []image{old, other} {
			wantError(t, openError(t, now.with(name, func([]byte) []byte { return from[name] })), ErrDamaged)
		}
	}
}

// A large write is in no frame, so bbolt's fallback to its older meta page would lose it.
func TestADamagedMetaPageDoesNotUndoAWrite(t *testing.T) {
	dir := t.TempDir()
	s := steady{store: openTiny(t, dir)}
	testkit.Must(t, s.store.Write(s.next(noise(tiny.directAbove))))
	whole, refused := readImage(t, dir), 0
	for page := range 2 {
		b, err := open(quickDisk{}, whole.with(databaseName, flip(page*blockSize+40)).write(t, t.TempDir()), tiny)
		if errors.Is(err, ErrDamaged) {
			refused++
			continue
		}
		testkit.Must(t, err)
		if got, err := b.Load(); errors.Join(err, b.Close()) != nil || got.Writes != 1 {
			t.Errorf("%d writes, %v", got.Writes, err)
		}
	}
	if refused != 1 {
		t.Errorf("%d of the meta pages mattered", refused)
	}
}

func (im image) edited(t *testing.T, edit func(tree) error) image {
	t.Helper()
	dir := im.write(t, t.TempDir())
	d := database{path: filepath.Join(dir, databaseName), disk: quickDisk{}}
	testkit.Must(t, d.open(false))
	testkit.Must(t, errors.Join(d.transact(true, func(tx *bbolt.Tx) error { return edit(tree{tx.Bucket(recordsBucket)}) }), d.bolt.Close()))
	return readImage(t, dir)
}

func TestALostRecordIsDamageAndNotAShorterLog(t *testing.T) {
	h, whole := filled(t, true)
	c := h.after[len(h.writes)]
	without := func(k key) image { return whole.edited(t, func(t tree) error { return t.remove(k.bytes()) }) }
	vote := key{kind: voteKind, slot: c.Votes[0].Slot}
	for _, k := range []key{{kind: headKind}, {kind: marksKind}, {kind: identityKind}, {kind: promiseKind}, {kind: snapshotKind}, vote, {batchKind, c.Batches[0].Slot, c.Batches[0].Value}} {
		wantError(t, openError(t, without(k)), ErrDamaged, databaseName, k.String())
	}
	stale := whole.edited(t, func(t tree) error { return t.put(vote.bytes(), seal(nil, vote.bytes(), []byte("older"))) })
	wantError(t, openError(t, stale), ErrDamaged, "out of date")

	i := 1 + slices.IndexFunc(c.decided[1:], func(b log.Batch) bool { return b.Data != nil })
	for _, k := range []key{{kind: decisionKind, slot: c.decided[i].Slot}, {batchKind, c.decided[i].Slot, c.decided[i].Value}} {
		got, err := dump(openTiny(t, without(k).write(t, t.TempDir())))
		if wantError(t, err, ErrDamaged, databaseName, k.String()); !reflect.DeepEqual(got, contents{c.Stored, c.decided[:i]}) {
			t.Errorf("without %s it holds %.10v", k, got)
		}
	}
}

func TestAPageThatTheKernelCannotReadIsDamage(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs a mapped file to be cut short")
	}
	b := openTiny(t, t.TempDir())
	s := steady{store: b}
	for range 2 {
		testkit.Must(t, b.Write(s.next(noise(tiny.directAbove))))
	}
	testkit.Must(t, os.Truncate(b.database.path, 2*blockSize))
	_, err := b.Decisions(1, 1, 1)
	wantError(t, err, ErrDamaged, databaseName, "cannot be read")
}

func TestDamageWhileOpenIsAnError(t *testing.T) {
	_, whole := filled(t, true)
	dir := whole.write(t, t.TempDir())
	b := openTiny(t, dir)
	f, err := os.OpenFile(filepath.Join(dir, databaseName), os.O_WRONLY, 0)
	testkit.Must(t, err)
	_, err = f.WriteAt(bytes.Repeat([]byte{0xff}, 2*len(whole[databaseName])), 2*blockSize)
	testkit.Must(t, errors.Join(err, f.Close()))
	_, err = dump(b)
	wantError(t, err, ErrDamaged, databaseName)
	wantError(t, b.Write(&log.Write{Batches: []log.Batch{{Slot: 1, Data: noise(tiny.directAbove)}}}), ErrDamaged, databaseName)
	testkit.Must(t, b.Close())
}
