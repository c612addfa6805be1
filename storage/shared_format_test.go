package storage

import (
	"archive/zip"
	"errors"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// fixtureWrites makes the writes that each group in host1.zip has, from the first slot to the last.
func fixtureWrites(t *testing.T, s Store, first, last uint64) {
	for slot := first; slot <= last; slot++ {
		w := decide(slot, slices.Repeat([]byte{byte(slot)}, []int{1, 100, 3000, 20000}[slot%4]))
		w.Votes, w.Promise = []log.Vote{{Slot: slot + 1, Record: []byte("vote")}}, &log.Promise{Phase: slot}
		if slot == 5 {
			snapshot, err := saveSnapshot(s, 4, []byte("state"))
			testkit.Must(t, err)
			w.Identity, w.Snapshot, w.Compacted = &log.Identity{Self: log.Member{ID: "host"}}, &snapshot, 2
		}
		testkit.Must(t, s.Write(w))
	}
}

// The fixture was not closed. Its journal has the last writes, a note and a deletion.
func TestAHostOfTheFirstVersionOpensWhole(t *testing.T) {
	archive, err := zip.OpenReader("testdata/host1.zip")
	testkit.Must(t, err)
	dir, m := t.TempDir(), &Memory{}
	testkit.Must(t, errors.Join(os.CopyFS(dir, archive), archive.Close()))
	fixtureWrites(t, m, 1, 14)
	want, err := dump(m)
	testkit.Must(t, err)
	s := openHost(t, quickDisk{}, dir, sharedTuning)
	notes, err := s.Notes()
	if !slices.Equal(s.Groups(), []string{"one", "two"}) || len(s.Asides("aside")) != 1 ||
		!reflect.DeepEqual(notes, []Note{{"deleted", []byte("mark")}, {"identity", []byte("host")}}) {
		t.Errorf("it has the groups %q, the asides %q and the notes %q, %v", s.Groups(), s.Asides("aside"), notes, err)
	}
	for _, name := range s.Groups() {
		if got, err := dump(openGroup(t, s, name)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s holds %.20v, %v, want %.20v", name, got, err, want)
		}
	}
}

func TestTheSmallHostOfOtherTestsIsEmptyAndFolds(t *testing.T) {
	s := openHost(t, quickDisk{}, testkit.SmallHostDir(t), sharedTuning)
	if notes, err := s.Notes(); notes != nil || err != nil || s.Groups() != nil || s.journal.ring != 1<<20 {
		t.Errorf("it has the notes %q, the groups %q and a ring of %d bytes, %v", notes, s.Groups(), s.journal.ring, err)
	}
	fixtureWrites(t, openGroup(t, s, "g"), 1, 200)
}
