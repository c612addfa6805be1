//go:build unix

package storage

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// deployment enters a directory in which "current" is a link to "releases/1".
func deployment(t *testing.T) {
	t.Chdir(t.TempDir())
	testkit.Must(t, errors.Join(os.MkdirAll("releases/1", 0o700), os.MkdirAll("releases/data", 0o700), os.Symlink("releases/1", "current")))
}

func TestEveryCallFindsTheStoreBehindALinkAndTwoDots(t *testing.T) {
	const dir = "current/../data"
	h, whole := filled(t, true)
	for _, place := range []string{"data", "releases/data"} {
		deployment(t)
		whole.write(t, place)
		for _, open := range []func(string) (Store, error){OpenReadOnly, func(dir string) (Store, error) { return Open(dir) }} {
			s, err := open(dir)
			testkit.Must(t, err)
			_, err = h.check(s, len(h.writes), len(h.writes))
			testkit.Must(t, errors.Join(err, s.Close()))
		}
		if r, err := Verify(dir); err != nil || r.Writes != uint64(len(h.writes)) || r.Damage != nil {
			t.Errorf("%+v, %v", r, err)
		}
		where, err := SetAside(dir)
		testkit.Must(t, err)
		_, err = os.Stat(filepath.Join(place, "aside-1", databaseName))
		testkit.Must(t, err)
		if got, err := Asides(dir); err != nil || !slices.Equal(got, []string{where}) || place == "data" && where != "data/aside-1" {
			t.Errorf("the store in %s went to %s, and Asides gives %q, %v", place, where, got, err)
		}
	}
}

func TestAnOpenStoreStaysWhereItIs(t *testing.T) {
	deployment(t)
	root, err := os.Getwd()
	testkit.Must(t, err)
	b, err := Open("current/data")
	testkit.Must(t, errors.Join(err, os.MkdirAll("releases/2/data", 0o700), os.Remove("current"), os.Symlink("releases/2", "current")))
	t.Chdir("releases")
	s, err := saveSnapshot(b, 1, []byte("state"))
	testkit.Must(t, errors.Join(err, b.Write(&log.Write{Number: 1, Snapshot: &s, Retired: 1, Compacted: 1}), b.Close()))
	if r, err := Verify(filepath.Join(root, "releases/1/data")); err != nil || r.SnapshotSlot != 1 || r.Damage != nil {
		t.Errorf("%+v, %v", r, err)
	}
}
