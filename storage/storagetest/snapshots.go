package storagetest

import (
	"crypto/sha256"
	"errors"
	"io"
	"reflect"
	"strings"
	"sync"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func save(store storage.Store, slot uint64, contents string) (log.Snapshot, error) {
	w, err := store.CreateSnapshot(slot, []byte("ledger"))
	if err != nil {
		return log.Snapshot{}, err
	}
	defer w.Abort()
	for _, part := range []string{contents[:len(contents)/3], contents[len(contents)/3:]} {
		if _, err := io.WriteString(w, part); err != nil {
			return log.Snapshot{}, err
		}
	}
	return w.Commit()
}

func (s *subject) snapshot(slot uint64, contents string) log.Snapshot {
	s.Helper()
	snapshot, err := save(s.store, slot, contents)
	s.must(err)
	return snapshot
}

func (s *subject) damaged(what string, snapshot log.Snapshot) {
	s.Helper()
	if err := storage.VerifySnapshot(s.store, snapshot); !errors.Is(err, storage.ErrDamaged) {
		s.Errorf("%s gives %v", what, err)
	}
}

func snapshotsReadBack(s *subject) {
	for _, contents := range []string{"", "short", strings.Repeat("seven b", 1<<20)} {
		got := s.snapshot(5, contents)
		sum := sha256.Sum256([]byte("\x00\x00\x00\x00\x00\x00\x00\x05" + "\x00\x00\x00\x00\x00\x00\x00\x06" + "ledger" + contents))
		if want := (log.Snapshot{Slot: 5, Ledger: []byte("ledger"), Size: int64(len(contents)), Sum: sum}); !reflect.DeepEqual(got, want) {
			s.Fatalf("committed %v, want %v", got, want)
		}
		s.must(storage.VerifySnapshot(s.store, got))
		r, err := s.store.OpenSnapshot(got)
		s.must(err)
		half, rest := len(contents)/2, make([]byte, len(contents)+1)
		if n, err := r.ReadAt(rest, int64(half)); !errors.Is(err, io.EOF) || string(rest[:n]) != contents[half:] {
			s.Errorf("reading past the end gives %.10q, %v", rest[:n], err)
		}
		if _, err := r.ReadAt(rest, -1); err == nil || errors.Is(err, io.EOF) {
			s.Errorf("a negative offset gives %v", err)
		}
		s.must(r.Close())
	}
}

func aWrongSnapshotIsDamage(s *subject) {
	good := s.snapshot(5, "contents")
	longer, otherLedger, otherSum := good, good, good
	longer.Size, otherLedger.Ledger, otherSum.Sum[31] = good.Size+1, nil, ^good.Sum[31]
	s.damaged("another size", longer)
	s.damaged("another ledger", otherLedger)
	s.damaged("another sum", otherSum)
	s.must(s.store.RemoveSnapshot(good))
	s.must(s.store.RemoveSnapshot(good))
	s.damaged("a removed snapshot", good)
}

func onlyTheRecordedSnapshotOutlastsARestart(s *subject) {
	recorded, other := s.snapshot(5, "recorded"), s.snapshot(5, "other")
	s.write(log.Write{Snapshot: &recorded, Retired: 5, Compacted: 5})
	s.reopen()
	s.must(storage.VerifySnapshot(s.store, recorded))
	s.damaged("an unrecorded snapshot", other)

	s.must(s.store.RemoveSnapshot(recorded))
	s.holds(log.Stored{Snapshot: recorded, Decided: 5, Retired: 5, Compacted: 5})
	s.snapshot(5, "recorded")
	s.snapshot(5, "recorded")
	s.must(storage.VerifySnapshot(s.store, recorded))
}

func anEndedSnapshotTakesNoMore(s *subject) {
	for _, commit := range []bool{true, false} {
		w, err := s.store.CreateSnapshot(1, nil)
		s.must(err)
		if commit {
			_, err = w.Commit()
			s.must(err)
		} else {
			w.Abort()
		}
		_, writeErr := w.Write([]byte("late"))
		if _, commitErr := w.Commit(); writeErr == nil || commitErr == nil {
			s.Errorf("Write gives %v and Commit %v", writeErr, commitErr)
		}
		w.Abort()
	}
}

func snapshotsAreWrittenSideBySide(s *subject) {
	var writers sync.WaitGroup
	errs := make([]error, 5)
	for i := range 4 {
		writers.Go(func() {
			snapshot, err := save(s.store, 1, strings.Repeat(string(rune('a'+i)), 1<<20))
			errs[i] = errors.Join(err, storage.VerifySnapshot(s.store, snapshot))
		})
	}
	w := deciding(run(3)...)
	errs[4] = s.store.Write(&w)
	writers.Wait()
	s.must(errors.Join(errs...))
}
