package storage

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func openHost(t testing.TB, d disk, dir string, sizes tuning) *Shared {
	t.Helper()
	s, err := openShared(d, dir, sizes)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func openGroup(t testing.TB, s *Shared, name string) *Group {
	t.Helper()
	g, err := s.Group(name)
	testkit.Must(t, err)
	return g
}

// awaitPurge waits until the database has no records of deleted groups.
func awaitPurge(s *Shared) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.dead) > 0 && s.failed == nil {
		s.ended.Wait()
	}
}

// decide returns the write that decides and retires a slot.
func decide(slot uint64, data []byte) *log.Write {
	b := log.Batch{Slot: slot, Value: valueOf(slot), Data: data}
	return &log.Write{Number: slot, Batches: []log.Batch{b}, Decisions: []log.Decision{{Slot: slot, Value: b.Value}}, Retired: slot}
}

// gateDisk holds up the journal's syncs and the database's commits for as long as their gates are not nil.
type gateDisk struct {
	quickDisk
	sync, commitGate chan struct{}
	syncs, commits   int
}

type gateFile struct {
	file
	disk *gateDisk
}

func (d *gateDisk) open(path string, flag int) (file, error) {
	f, err := d.quickDisk.open(path, flag)
	return gateFile{f, d}, err
}

func (f gateFile) Sync() error {
	if f.disk.syncs++; f.disk.sync != nil {
		<-f.disk.sync
	}
	return nil
}

func (d *gateDisk) commit(tx *bbolt.Tx) error {
	if d.commits++; d.commitGate != nil {
		<-d.commitGate
	}
	return d.quickDisk.commit(tx)
}

// roomy has a share of 64 KiB, and writes of up to 2 KiB are small.
var roomy = tuning{ring: 1 << 20, foldAt: 512 << 10, directAbove: 64 << 10}

// begin starts a write of size bytes in a new group, and returns where its result will be.
func begin(t *testing.T, s *Shared, name string, size int) chan error {
	t.Helper()
	result := make(chan error, 1)
	openGroup(t, s, name).Begin(decide(1, noise(size)), func(err error) { result <- err })
	return result
}

func TestOneSyncCoversAllGroupsThatWaitAndAnIdleHostWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &gateDisk{}
		s := openHost(t, d, t.TempDir(), roomy)
		d.sync, d.syncs, d.commits = make(chan struct{}), 0, 0
		results := []chan error{begin(t, s, "first", 100)}
		synctest.Wait()
		for i := range 100 {
			results = append(results, begin(t, s, fmt.Sprint(i), 100))
		}
		if synctest.Wait(); len(results[0]) > 0 {
			t.Error("a write has ended before its sync")
		}
		close(d.sync)
		for _, result := range results {
			testkit.Must(t, <-result)
		}
		testkit.Must(t, openGroup(t, s, "unused").Close())
		if synctest.Wait(); d.syncs != 2 || d.commits != 0 || len(s.Groups()) != 101 {
			t.Errorf("%d syncs and %d commits for %d groups", d.syncs, d.commits, len(s.Groups()))
		}
	})
}

func TestASmallWritePassesAQueueOfLargerOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &gateDisk{}
		s := openHost(t, d, t.TempDir(), roomy)
		d.sync = make(chan struct{})
		defer close(d.sync)
		begin(t, s, "first", 100)
		synctest.Wait()
		var larger []chan error
		for i := range 5 {
			larger = append(larger, begin(t, s, fmt.Sprint(i), 40<<10))
		}
		small := begin(t, s, "small", 100)
		d.sync <- struct{}{}
		d.sync <- struct{}{}
		if synctest.Wait(); len(small) != 1 || len(larger[0]) != 1 || len(larger[1]) != 0 {
			t.Errorf("after one sync: %d small write, and %d and %d larger ones", len(small), len(larger[0]), len(larger[1]))
		}
	})
}

func TestSmallWritesGoOnWhileTheDatabaseIsBusy(t *testing.T) {
	for name, size := range map[string]int{"huge": 2 << 20, "hot": 60 << 10} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := &gateDisk{}
				s := openHost(t, d, t.TempDir(), roomy)
				d.commitGate = make(chan struct{})
				large, small, stopped := openGroup(t, s, "large"), openGroup(t, s, "small"), make(chan error, 1)
				slots := uint64(4<<20) / uint64(size)
				go func() {
					var err error
					for slot := uint64(1); slot <= slots && err == nil; slot++ {
						err = large.Write(decide(slot, noise(size)))
					}
					stopped <- err
				}()
				if synctest.Wait(); len(stopped) > 0 {
					t.Error("the large writes have needed no commit")
				}
				for slot := range uint64(30) {
					testkit.Must(t, small.Write(decide(slot+1, noise(100))))
				}
				close(d.commitGate)
				testkit.Must(t, <-stopped)
				if c, err := dump(large); err != nil || len(c.decided) != int(slots) {
					t.Errorf("%d slots, %v", len(c.decided), err)
				}
			})
		})
	}
}

func TestARefusedWriteHarmsNoOtherInItsSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, dir := &gateDisk{}, t.TempDir()
		s := openHost(t, d, dir, roomy)
		d.sync = make(chan struct{})
		begin(t, s, "first", 100)
		synctest.Wait()
		before, refused, bad := begin(t, s, "before", 100), make(chan error, 2), openGroup(t, s, "bad")
		bad.Begin(decide(7, noise(100)), func(err error) { refused <- err })
		after := begin(t, s, "after", 100)
		wantError(t, bad.Write(decide(1, nil)), errOverlappingWrite)
		close(d.sync)
		if err := <-refused; err == nil || !strings.Contains(err.Error(), "slot 7") {
			t.Errorf("the bad write gives %v", err)
		}
		if err := bad.Write(decide(7, noise(1<<20))); err == nil {
			t.Error("a large bad write is taken")
		}
		testkit.Must(t, errors.Join(<-before, <-after, s.Close()))
		wantError(t, bad.Write(decide(1, nil)), errClosed)
		if got := openHost(t, d, dir, roomy).Groups(); !slices.Equal(got, []string{"after", "before", "first"}) {
			t.Errorf("the groups are %q", got)
		}
	})
}

func TestClosingAHostEndsTheWritesThatHaveBegun(t *testing.T) {
	dir := t.TempDir()
	s := openHost(t, quickDisk{}, dir, roomy)
	results := []chan error{begin(t, s, "small", 100), begin(t, s, "large", 1<<20)}
	testkit.Must(t, s.Close())
	for _, result := range results {
		if len(result) == 0 {
			t.Fatal("a write outlives Close")
		}
		testkit.Must(t, <-result)
	}
	if got := openHost(t, quickDisk{}, dir, roomy).Groups(); len(got) != 2 {
		t.Errorf("the groups are %q", got)
	}
}

func TestAHostRefusesWhatIsPastItsLimits(t *testing.T) {
	s := openHost(t, quickDisk{}, t.TempDir(), tuning{ring: 8 << 20, foldAt: 4 << 20, directAbove: 768 << 10})
	refused := func(err error, mention string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want an error with %q", err, mention)
		}
	}
	for _, name := range []string{"", strings.Repeat("n", 256)} {
		_, err := s.Group(name)
		refused(err, "1 to 255 bytes")
	}
	refused(s.Put(Note{"fine", []byte{1}}, Note{"", []byte{1}}), "1 to 1024 bytes")
	refused(s.Put(Note{"long", make([]byte, maxNoteValueSize+1)}), "65536")
	refused(s.Put(slices.Repeat([]Note{{"many", make([]byte, maxNoteValueSize)}}, 13)...), "for one call")
	testkit.Must(t, s.Put(Note{"empty", []byte{}}))
	s.notesSize += maxNotesSize
	refused(s.Put(Note{"more", []byte{1}}), "their limit")
	if notes, err := s.Notes(); err != nil || !reflect.DeepEqual(notes, []Note{{"empty", []byte{}}}) {
		t.Errorf("the notes are %q, %v", notes, err)
	}
	testkit.Must(t, s.Put(Note{Key: "empty"}))

	openGroup(t, s, "0")
	for i := 1; i < maxGroups; i++ {
		s.list(s.newNumber(), current, fmt.Sprint(i))
	}
	_, err := s.Group("one more")
	refused(err, "65536 groups")
	_, err = s.Group("0")
	wantError(t, err, ErrLocked)
	_, err = s.SetAside("0")
	wantError(t, err, ErrLocked)
	wantError(t, s.Delete("0"), ErrLocked)
	testkit.Must(t, s.open["0"].Close())
	openGroup(t, s, "one more")
}

func TestDeletingFreesPagesAndFiles(t *testing.T) {
	dir := t.TempDir()
	s := openHost(t, quickDisk{}, dir, roomy)
	var sizes []int64
	for range 4 {
		g := openGroup(t, s, "again and again")
		w := &log.Write{}
		for slot := range uint64(purgeRecords) { // each has two records, so one commit cannot remove all
			one := decide(slot+1, noise(100+int(slot%64/63)*20000))
			w.Batches, w.Decisions = append(w.Batches, one.Batches...), append(w.Decisions, one.Decisions...)
		}
		_, err := saveSnapshot(g, 1, noise(100))
		testkit.Must(t, err)
		late, err := g.CreateSnapshot(2, nil)
		testkit.Must(t, errors.Join(err, g.Write(w), g.Close()))
		if len(sizes)%2 == 0 {
			_, err = s.SetAside("again and again")
		}
		testkit.Must(t, errors.Join(err, s.Delete("again and again")))
		_, err = late.Commit()
		wantError(t, err, errClosed)
		awaitPurge(s)
		testkit.Must(t, s.database.transact(false, func(tx *bbolt.Tx) error {
			sizes = append(sizes, tx.Size())
			return tx.Bucket(groupsBucket).ForEach(func(name, _ []byte) error { return fmt.Errorf("the bucket %x remains", name) })
		}))
	}
	if names := slices.Sorted(maps.Keys(readImage(t, dir))); len(names) != 2 || sizes[3] > sizes[0]*5/4 || len(s.numbers) > 0 {
		t.Errorf("the files are %q, and the database has had the sizes %d", names, sizes)
	}
}

func TestEachKindOfStoreRefusesTheOthersDirectory(t *testing.T) {
	_, lone := filled(t, false)
	_, host := filledHost(t, false)
	loneDir, hostDir := lone.write(t, t.TempDir()), host.write(t, t.TempDir())
	_, err := OpenShared(loneDir)
	errs := map[error]error{err: errLoneDirectory}
	_, err = Open(hostDir)
	errs[err] = errHostDirectory
	_, err = OpenReadOnly(hostDir)
	errs[err] = errHostDirectory
	_, err = Verify(hostDir)
	errs[err] = errHostDirectory
	for err, want := range errs {
		if wantError(t, err, want); errors.Is(err, ErrDamaged) {
			t.Errorf("%v would have the data set aside", err)
		}
	}
	if !reflect.DeepEqual(readImage(t, loneDir), lone) || !reflect.DeepEqual(readImage(t, hostDir), host) {
		t.Error("a directory has changed")
	}
	// This is all that a release without hosts looks at.
	wantError(t, checkPreamble(host[journalName], journalMagic), ErrNewerFormat)

	_, err = OpenShared(host.with(journalName, func(data []byte) []byte {
		return slices.Concat(preamble(journalMagic, sharedVersion+1), data[preambleSize:])
	}).write(t, hostDir))
	wantError(t, err, ErrNewerFormat, "65538", "65537")
}

func TestADamagedHostCanBeSetAside(t *testing.T) {
	_, whole := filledHost(t, true)
	whole = whole.with(databaseName, func(data []byte) []byte { return bytes.ReplaceAll(data, []byte("last"), []byte("lost")) })
	dir := whole.write(t, t.TempDir())
	_, err := OpenSmallShared(dir)
	wantError(t, err, ErrDamaged, databaseName)
	where, err := SetAside(dir)
	testkit.Must(t, err)
	if asides, err := Asides(dir); err != nil || !slices.Equal(asides, []string{where}) || len(whole) < 3 || !reflect.DeepEqual(readImage(t, where), whole) {
		t.Errorf("set aside in %q, %v", asides, err)
	}
	if s := openHost(t, quickDisk{}, dir, tinyShared); s.Groups() != nil {
		t.Errorf("the new store has %q", s.Groups())
	}
}

// twins returns a closed store in which the groups "a" and "b", numbered 1 and 2, have made the same writes.
func twins(t *testing.T, dir string) string {
	s := openHost(t, quickDisk{}, dir, tinyShared)
	for _, name := range []string{"a", "b"} {
		g := openGroup(t, s, name)
		testkit.Must(t, g.Write(&log.Write{Number: g.member.marks.Writes + 1, Promise: &log.Promise{Phase: 1}}))
	}
	testkit.Must(t, s.Close())
	return dir
}

func editDatabase(t *testing.T, dir string, edit func(tx *bbolt.Tx) error) {
	t.Helper()
	db := database{path: filepath.Join(dir, databaseName), disk: quickDisk{}}
	testkit.Must(t, db.open(false))
	testkit.Must(t, errors.Join(db.transact(true, edit), db.bolt.Close()))
}

func recordsOf(tx *bbolt.Tx, number owner) *bbolt.Bucket {
	return tx.Bucket(groupsBucket).Bucket(number.bucketName())
}

// saveRecords returns an edit that puts a group's present records into the group number 1.
func saveRecords(t *testing.T, dir string, number owner) func(tx *bbolt.Tx) error {
	saved := map[string][]byte{}
	editDatabase(t, dir, func(tx *bbolt.Tx) error {
		return recordsOf(tx, number).ForEach(func(name, stored []byte) error {
			saved[string(name)] = bytes.Clone(stored)
			return nil
		})
	})
	return func(tx *bbolt.Tx) (err error) {
		for name, stored := range saved {
			err = errors.Join(err, recordsOf(tx, 1).Put([]byte(name), stored))
		}
		return err
	}
}

func TestWrongRecordsAreDamageToTheirGroupAlone(t *testing.T) {
	for name, prepare := range map[string]func(t *testing.T, dir string) func(*bbolt.Tx) error{
		"another group's": func(t *testing.T, dir string) func(*bbolt.Tx) error { return saveRecords(t, dir, 2) },
		"out of date": func(t *testing.T, dir string) func(*bbolt.Tx) error {
			defer twins(t, dir)
			return saveRecords(t, dir, 1)
		},
		"none": func(*testing.T, string) func(*bbolt.Tx) error {
			return func(tx *bbolt.Tx) error { return tx.Bucket(groupsBucket).DeleteBucket(owner(1).bucketName()) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := twins(t, t.TempDir())
			editDatabase(t, dir, prepare(t, dir))
			s := openHost(t, quickDisk{}, dir, tinyShared)
			_, err := s.Group("a")
			wantError(t, err, ErrDamaged, `group "a"`, databaseName)
			openGroup(t, s, "b")
			where, err := s.SetAside("a")
			testkit.Must(t, err)
			if st, err := openGroup(t, s, "a").Load(); err != nil || st.Writes != 0 || !slices.Equal(s.Asides("a"), []string{where}) {
				t.Errorf("the name then has %d writes and the asides %q, %v", st.Writes, s.Asides("a"), err)
			}
		})
	}
}

func TestAFoldThatMeetsDamageStopsThatGroupAlone(t *testing.T) {
	dir := twins(t, t.TempDir())
	s := openHost(t, quickDisk{}, dir, tinyShared)
	a, b := openGroup(t, s, "a"), openGroup(t, s, "b")
	testkit.Must(t, s.database.transact(true, func(tx *bbolt.Tx) error { return recordsOf(tx, 1).Put(key{kind: headKind}.bytes(), noise(20)) }))
	testkit.Must(t, a.Write(decide(1, noise(10))))
	for slot := range uint64(100) { // several laps of the ring
		testkit.Must(t, b.Write(decide(slot+1, noise(10))))
	}
	wantError(t, a.Write(decide(2, noise(10))), ErrDamaged)
	testkit.Must(t, s.Close())
	s = openHost(t, quickDisk{}, dir, tinyShared)
	_, err := s.Group("a")
	wantError(t, err, ErrDamaged)
	if c, err := dump(openGroup(t, s, "b")); err != nil || len(c.decided) != 100 {
		t.Errorf("the other group has %d slots, %v", len(c.decided), err)
	}
}

func TestAGroupThatTheIndexHasLostDoesNotLookNew(t *testing.T) {
	dir := twins(t, t.TempDir())
	editDatabase(t, dir, func(tx *bbolt.Tx) error { return tx.Bucket(indexBucket).Delete(listingKey(1)) })
	_, err := OpenSmallShared(dir)
	wantError(t, err, ErrDamaged, "missing or out of date")
}

func TestAHostNoticesADatabaseThatHasLostALargeWrite(t *testing.T) {
	dir := t.TempDir()
	s := openHost(t, quickDisk{}, dir, roomy)
	before, err := os.ReadFile(filepath.Join(dir, databaseName))
	testkit.Must(t, errors.Join(err, <-begin(t, s, "large", 100<<10)))
	_, err = OpenSmallShared(readImage(t, dir).with(databaseName, func([]byte) []byte { return before }).write(t, t.TempDir()))
	wantError(t, err, ErrDamaged, "write 1 is neither")
}

func TestABrokenLastFrameThatACommitHasSeenIsNotTakenForTorn(t *testing.T) {
	dir := twins(t, t.TempDir())
	s := openHost(t, quickDisk{}, dir, tinyShared)
	testkit.Must(t, s.Delete("a"))
	awaitPurge(s)
	offset := int(s.journal.offset(s.end-blockSize)) + frameHeaderSize
	_, err := OpenSmallShared(readImage(t, dir).with(journalName, flip(offset)).write(t, t.TempDir()))
	wantError(t, err, ErrDamaged, "was once whole")
}

// Long folds make long runs, with rival batches, repairs and compaction among their slots.
func TestAGroupHoldsWhatMemoryDoesAfterEachWrite(t *testing.T) {
	for seed := range uint64(scaled(2)) {
		h, dir := newHistory(t, seed, 300), t.TempDir()
		s := openHost(t, quickDisk{}, dir, roomy)
		g := openGroup(t, s, "g")
		for i := range h.writes {
			if testkit.Must(t, h.play(g, i)); i%97 == 96 {
				testkit.Must(t, errors.Join(rewrite(g, h.after[i+1]), s.Close()))
				s = openHost(t, quickDisk{}, dir, roomy)
				g = openGroup(t, s, "g")
			}
			_, err := h.check(g, i+1, i+1)
			testkit.Must(t, err)
		}
	}
}

func TestRunsOfAnySizeReadBackAndAreCompacted(t *testing.T) {
	const slots = 3*maxRunSlots + 10
	dir, want := t.TempDir(), []log.Batch(nil)
	s := openHost(t, quickDisk{}, dir, tuning{ring: 4 << 20, foldAt: 3 << 20, directAbove: 64 << 10})
	g := openGroup(t, s, "g")
	for slot := uint64(1); slot <= slots; slot++ {
		size := 10
		if slot > 2*maxRunSlots && slot%10 == 0 {
			size = maxRunSize/2 - 80 + int(slot)/8 // some go into a run, and some do not
		}
		w := decide(slot, bytes.Repeat([]byte{byte(slot)}, size))
		if want = append(want, w.Batches[0]); slot%7 == 0 {
			w.Batches = append([]log.Batch{{Slot: slot, Value: valueOf(slots + slot), Data: []byte("loser")}}, w.Batches...)
		}
		testkit.Must(t, g.Write(w))
	}
	for _, compacted := range []uint64{0, maxRunSlots + 5, slots} {
		testkit.Must(t, errors.Join(g.Write(&log.Write{Snapshot: &log.Snapshot{Slot: compacted}, Compacted: compacted}), s.Close()))
		s = openHost(t, quickDisk{}, dir, roomy)
		g = openGroup(t, s, "g")
		for from := compacted + 1; from <= slots; from += 37 {
			if got, err := g.Decisions(from, 50, 1<<30); err != nil || !reflect.DeepEqual(got, want[from-1:min(from+49, slots)]) {
				t.Fatalf("from slot %d: %.20v, %v", from, got, err)
			}
		}
		testkit.Must(t, s.database.transact(false, func(tx *bbolt.Tx) error {
			if keys := recordsOf(tx, 1).Stats().KeyN; keys > slots/3 || compacted == slots && keys != 3 {
				return fmt.Errorf("the group has %d keys when compacted to slot %d", keys, compacted)
			}
			return nil
		}))
	}
}

func TestARunDoesNotHideBehindAnOlderRecordOfItsSlot(t *testing.T) {
	old, decided := decide(1, []byte("old")), decide(1, []byte("new"))
	for name, first := range map[string]*log.Write{
		"a batch":    {Batches: old.Batches},
		"a decision": {Decisions: []log.Decision{{Slot: 1}}},
	} {
		dir := t.TempDir()
		for _, w := range []*log.Write{first, decided} {
			s := openHost(t, quickDisk{}, dir, tinyShared)
			testkit.Must(t, errors.Join(openGroup(t, s, "g").Write(w), s.Close()))
		}
		got, err := openGroup(t, openHost(t, quickDisk{}, dir, tinyShared), "g").Decisions(1, 1, 100)
		if err != nil || !reflect.DeepEqual(got, decided.Batches) {
			t.Errorf("after %s: %v, %v", name, got, err)
		}
	}
}
