package storage

import (
	"errors"
	"maps"
	"path/filepath"
	"reflect"
	"testing"
)

func TestEachKindOfStoreRefusesWhatIsLeftOfTheOther(t *testing.T) {
	_, lone := filled(t, true)
	_, host := filledHost(t, true)
	move := func(im image, from, to string) {
		im[to] = im[from]
		delete(im, from)
	}
	startMoving := func(im image, names ...string) {
		im[movingName] = nil
		for _, name := range names {
			move(im, name, filepath.Join(movingName, name))
		}
	}
	keepOnly := func(im image, keep string) {
		maps.DeleteFunc(im, func(name string, _ []byte) bool { return name != keep })
	}
	mishaps := map[string]func(image){
		"no journal":         func(im image) { delete(im, journalName) },
		"no database":        func(im image) { delete(im, databaseName) },
		"only the database":  func(im image) { keepOnly(im, databaseName) },
		"only snapshots":     func(im image) { delete(im, journalName); delete(im, databaseName) },
		"an empty journal":   func(im image) { im[journalName] = []byte{} },
		"a short journal":    func(im image) { im[journalName] = im[journalName][:blockSize] },
		"a damaged header":   func(im image) { maps.Copy(im, im.with(journalName, flip(9))) },
		"both files damaged": func(im image) { im[journalName], im[databaseName] = noise(9000), noise(9000) },
		"half created":       func(im image) { keepOnly(im, databaseName); move(im, databaseName, creatingName) },
		"about to move":      func(im image) { startMoving(im) },
		"the journal moved":  func(im image) { startMoving(im, journalName) },
		"moved, journal empty": func(im image) {
			keepOnly(im, databaseName)
			im[journalName] = []byte{}
			startMoving(im, journalName, databaseName)
		},
	}
	dir := t.TempDir()
	for name, mishap := range mishaps {
		for want, whole := range map[error]image{errLoneDirectory: lone, errHostDirectory: host} {
			left := maps.Clone(whole)
			mishap(left)
			left.write(t, dir)
			var errs [2]error
			if errors.Is(want, errLoneDirectory) {
				_, errs[0] = OpenSmallShared(dir)
				_, errs[1] = OpenSharedReadOnly(dir)
			} else {
				_, errs[0] = open(quickDisk{}, dir, tiny)
				_, errs[1] = OpenReadOnly(dir)
			}
			for _, err := range errs {
				if !errors.Is(err, want) || errors.Is(err, ErrDamaged) {
					t.Fatalf("%s: got %v, want %q", name, err, want)
				}
			}
			if !reflect.DeepEqual(readImage(t, dir), left) {
				t.Errorf("%s: the directory has changed, although %v", name, want)
			}
		}
	}
	_, err := Open(host.with(journalName, func([]byte) []byte { return lone[journalName] }).write(t, dir))
	wantError(t, err, errHostDirectory)
}
