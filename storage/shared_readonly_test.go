package storage

import (
	"errors"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestAHostsStoreThatIsOnlyReadRefusesEveryChange(t *testing.T) {
	if _, err := OpenSharedReadOnly(t.TempDir()); !errors.Is(err, ErrNoStore) {
		t.Fatal(err)
	}
	dir := testkit.SmallHostDir(t)
	s, err := OpenSharedReadOnly(dir)
	testkit.Must(t, err)
	if _, err := OpenShared(dir); err == nil {
		t.Error("a host could open it meanwhile")
	}
	g, err := s.Group("g")
	testkit.Must(t, err)
	_, snapshot := g.CreateSnapshot(1, nil)
	_, aside := s.SetAside("other")
	for i, err := range []error{g.Write(&log.Write{Number: 1}), snapshot, aside, s.Delete("other"), s.Put(Note{Key: "k"})} {
		if !errors.Is(err, errReadOnly) {
			t.Errorf("change %d: %v", i, err)
		}
	}
	testkit.Must(t, s.Close())
}
