package rsm

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/durable/datadir"
	"github.com/heardof/heardof/internal/testkit"
)

// failWrites makes the descriptor with which a host has one of its files open a read-only one.
func (f *fleet) failWrites(id, name string) {
	f.t.Helper()
	file, err := os.Open(filepath.Join(f.dir, id, name))
	testkit.Must(f.t, err)
	defer func() { testkit.Must(f.t, file.Close()) }()
	want, err := file.Stat()
	testkit.Must(f.t, err)
	links, err := filepath.Glob("/proc/self/fd/*")
	testkit.Must(f.t, err)
	for _, link := range links {
		fd, _ := strconv.Atoi(filepath.Base(link))
		if info, err := os.Stat(link); err == nil && os.SameFile(info, want) && fd != int(file.Fd()) {
			testkit.Must(f.t, syscall.Dup3(int(file.Fd()), fd, syscall.O_CLOEXEC))
			return
		}
	}
	f.t.Fatalf("%s does not have %s open", id, name)
}

func TestAStoreThatFailsStopsItsWholeHost(t *testing.T) {
	for file, provoke := range map[string]func(*fleet){
		datadir.Journal: func(f *fleet) { f.propose("b", "g0", "fatal") },
		// No group waits for the commit that removes the records, or writes after it.
		datadir.Database: func(f *fleet) { _ = f.hosts["a"].Delete(testkit.Deadline(f.t), "g0") },
	} {
		t.Run(file, func(t *testing.T) {
			withFleet(t, 3, func(t *testing.T, f *fleet) {
				f.found(2)
				f.propose("a", "g1", "before")
				f.awaitSleep()
				a := f.hosts["a"]
				f.failWrites("a", file)
				provoke(f)
				testkit.Await(t, "the host stops", func() bool { return a.Err() != nil })
				<-a.Done()
				delete(f.hosts, "a")
				for _, err := range []error{a.Err(), f.nodes[seat{"a", "g1"}].Err()} {
					if !errors.Is(err, ErrClosed) || !errors.Is(err, syscall.EBADF) {
						t.Errorf("it has stopped with %v", err)
					}
				}
				f.propose("b", "g1", "after")
				f.start("a")
				f.open("a", GroupConfig{Name: "g1"})
				f.want("a", "g1", "before", "after")
			})
		})
	}
}
