package datadir

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestALackOfDescriptorsDoesNotHideTheData(t *testing.T) {
	t.Chdir(t.TempDir())
	testkit.Must(t, errors.Join(os.MkdirAll("releases/1", 0o700), os.Mkdir("releases/data", 0o700),
		os.WriteFile("releases/data/"+Database, nil, 0o600), os.Symlink("releases/1", "current")))
	var limit syscall.Rlimit
	testkit.Must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	testkit.Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	got, err := Resolve("current/../data")
	if testkit.Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)); !errors.Is(err, syscall.EMFILE) {
		t.Errorf("got %+v, %v", got, err)
	}
}
