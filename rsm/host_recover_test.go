package rsm

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

func TestRecoverHostPoolsTheSurvivorsOfEachGroup(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups := f.found(4)
		for _, g := range groups {
			f.propose("a", g, g)
		}
		testkit.Must(t, f.nodes[seat{"b", "g0"}].Snapshot(t.Context()))
		f.open("a", GroupConfig{Name: "unformed", Founders: abc})
		testkit.Must(t, f.nodes[seat{"b", "g1"}].Close())
		f.propose("c", "g1", "without b")
		f.stop("a")
		f.propose("c", "g0", "without a")
		f.start("a")
		f.open("a", GroupConfig{Name: "g1"})
		f.want("a", "g1", "g1", "without b")
		f.stop("a")
		testkit.Must(t, f.hosts["b"].Delete(testkit.Deadline(t), "g2"))
		f.stop("c")

		dirs := []string{filepath.Join(f.dir, "a"), filepath.Join(f.dir, "b")}
		newFSM := func(group string) FSM {
			if group == "g3" {
				return nil
			}
			return &journal{}
		}
		var file bytes.Buffer
		if _, _, err := RecoverHost(dirs, newFSM, &file); !errors.Is(err, storage.ErrLocked) {
			t.Fatalf("from a host that runs: %v", err)
		}
		f.stop("b")
		contents := func() (all []byte) {
			files, _ := filepath.Glob(filepath.Join(f.dir, "[ab]", "*"))
			for _, name := range files {
				data, err := os.ReadFile(name)
				testkit.Must(t, err)
				all = append(all, data...)
			}
			return all
		}
		before := contents()
		info, account, err := RecoverHost(dirs, newFSM, &file)
		if testkit.Must(t, err); !maps.Equal(info.Groups, map[string]uint64{"g0": 2, "g1": 2}) || !strings.Contains(account, "missed the deletion") {
			t.Fatalf("%v\n%s", info, account)
		}
		if !bytes.Equal(before, contents()) {
			t.Error("the directories have changed")
		}

		f.empty("a")
		_, err = RestoreHostBackup(dirs[0], bytes.NewReader(file.Bytes()))
		testkit.Must(t, err)
		f.start("a")
		for g, last := range map[string]string{"g0": "without a", "g1": "without b"} {
			f.open("a", GroupConfig{Name: g, Founders: []string{"a"}})
			f.want("a", g, g, last)
		}
	})
}
