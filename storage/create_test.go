package storage

import (
	"errors"
	"io/fs"
	"maps"
	"reflect"
	"syscall"
	"testing"
)

func TestCreationCannotReplaceAStore(t *testing.T) {
	_, whole := filled(t, true)
	for _, name := range []string{databaseName, journalName} {
		dir := image{name: whole[name]}.write(t, t.TempDir())
		if wantError(t, create(quickDisk{}, dir, journal{ring: tiny.ring}, createIndex), fs.ErrExist, name); !reflect.DeepEqual(readImage(t, dir)[name], whole[name]) {
			t.Errorf("%s has changed", name)
		}
	}
}

func TestAUsedStoreIsNotTakenForAnUnfinishedOne(t *testing.T) {
	_, whole := filled(t, true)
	renamed := maps.Clone(whole)
	renamed[creatingName] = whole[databaseName]
	delete(renamed, databaseName)
	for _, im := range []image{renamed, {creatingName: whole[databaseName], journalName: whole[journalName]}} {
		wantError(t, openError(t, im), ErrDamaged, databaseName)
	}
}

func TestSettingAsideReplacesNoFile(t *testing.T) {
	im := image{databaseName: []byte("put back"), movingName: nil, movingName + "/" + databaseName: []byte("moved")}
	_, err := setAside(quickDisk{}, im.write(t, t.TempDir()))
	wantError(t, err, fs.ErrExist, databaseName)
}

func TestAParentThatHasNoSyncTakesAStore(t *testing.T) {
	for cause, want := range map[error]error{syscall.EINVAL: nil, syscall.EROFS: nil, syscall.EIO: syscall.EIO} {
		d := newModelDisk(t.TempDir(), nil)
		d.before = func(op string) error { return map[string]error{"syncdir ..": cause}[op] }
		b, err := open(d, d.dir, tiny)
		if err == nil {
			err = b.Close()
		}
		if !errors.Is(err, want) {
			t.Errorf("when the parent gives %q: %v", cause, err)
		}
	}
}
