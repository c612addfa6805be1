package rsm

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

var writeHostFormat = flag.String("write-host-format", "", "write hosts' directories and a backup to this new archive")

// Stored hosts have these groups, each with a key, storedCommands and then its own name. The first has no
// snapshot but the backup's, and the second has a log after its snapshot. The group "deleted" was deleted while c
// was away, so a and b have its mark and c its data. Host b is as a kill left it, and the others were closed.
var storedGroups = []string{"g0", "with/a snapshot"}

func TestWriteHostFormat(t *testing.T) {
	t.Parallel()
	if *writeHostFormat == "" {
		t.Skip("it only serves -write-host-format")
	}
	all := t.TempDir()
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		for _, g := range append(slices.Clone(storedGroups), "deleted") {
			for _, id := range abc {
				f.open(id, GroupConfig{Name: g, Founders: abc})
			}
			f.awaitReady([]string{g}, abc...)
			_, err := f.nodes[seat{"a", g}].ProposeOnce(testkit.Deadline(t), "key", []byte(storedCommands[0]))
			testkit.Must(t, err)
			f.propose("b", g, storedCommands[1])
			for _, id := range abc {
				if f.want(id, g, storedCommands[:2]...); g != storedGroups[0] {
					testkit.Must(t, f.nodes[seat{id, g}].Snapshot(testkit.Deadline(t)))
				}
			}
			for _, cmd := range append(slices.Clone(storedCommands[2:]), g) {
				f.propose("c", g, cmd)
			}
		}
		f.awaitSleep()
		f.stop("c")
		testkit.Must(t, f.hosts["a"].Delete(testkit.Deadline(t), "deleted"))
		var backup bytes.Buffer
		_, err := f.hosts["a"].Backup(testkit.Deadline(t), &backup)
		testkit.Must(t, errors.Join(err, os.WriteFile(filepath.Join(all, "backup"), backup.Bytes(), 0o600)))
		f.awaitSleep()
		for _, id := range []string{"b", "a", "c"} {
			testkit.Must(t, os.CopyFS(filepath.Join(all, id), os.DirFS(filepath.Join(f.dir, id))))
			f.stop("a")
		}
	})
	writeArchive(t, *writeHostFormat, all)
}

func TestWhatEarlierHostsStoredOpensWhole(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/host*.zip")
	if testkit.Must(t, err); len(archives) == 0 {
		t.Fatal("there are no archives")
	}
	for _, path := range archives {
		archive, err := zip.OpenReader(path)
		testkit.Must(t, err)
		all := t.TempDir()
		testkit.Must(t, errors.Join(os.CopyFS(all, archive), archive.Close()))
		withFleet(t, 3, func(t *testing.T, f *fleet) {
			f.stop(abc...)
			f.dir = all
			f.start("c")
			if got := f.hosts["c"].Groups(); !slices.Equal(got, append([]string{"deleted"}, storedGroups...)) {
				t.Errorf("c has the groups %q", got)
			}
			f.start("a", "b")
			for _, id := range abc {
				testkit.Await(t, id+" has all groups but the deleted one", func() bool { return slices.Equal(f.hosts[id].Groups(), storedGroups) })
				if _, err := f.hosts[id].Open(GroupConfig{Name: "deleted"}, &journal{}); !errors.Is(err, ErrDeleted) {
					t.Errorf("the deleted group on %s: %v", id, err)
				}
			}
			f.wantStored(nil)

			f.stop(abc...)
			backup, err := os.ReadFile(filepath.Join(all, "backup"))
			testkit.Must(t, err)
			for _, id := range abc {
				f.empty(id)
				info, err := RestoreHostBackup(filepath.Join(f.dir, id), bytes.NewReader(backup))
				if testkit.Must(t, err); !slices.Equal(slices.Sorted(maps.Keys(info.Groups)), storedGroups) {
					t.Errorf("the backup has %v", info.Groups)
				}
			}
			f.start(abc...)
			f.wantStored(abc)
		})
	}
}

func (f *fleet) wantStored(founders []string) {
	f.t.Helper()
	for _, g := range storedGroups {
		for _, id := range abc {
			f.open(id, GroupConfig{Name: g, Founders: founders})
		}
		f.awaitReady([]string{g}, abc...)
		result, err := f.nodes[seat{"b", g}].ProposeOnce(testkit.Deadline(f.t), "key", []byte("again"))
		if testkit.Must(f.t, err); string(result) != "1" {
			f.t.Errorf("in %s the key gives %q", g, result)
		}
		f.propose("a", g, "new")
		for _, id := range abc {
			if f.want(id, g, append(slices.Clone(storedCommands), g, "new")...); f.nodes[seat{id, g}].Stats().Repairs > 0 {
				f.t.Errorf("%s on %s has needed repair", g, id)
			}
		}
	}
	if logs := f.logs.String(); strings.Contains(logs, "damaged") {
		f.t.Error("a host has found damage")
	}
}
