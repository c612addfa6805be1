package rsm

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// makeUnreadable swaps a node's files for ones whose reads fail with EIO, as the
// start of a process's memory does.
func (v *virtual) makeUnreadable(id, pattern string) (undo func()) {
	paths, err := filepath.Glob(filepath.Join(v.configs[id].Dir, pattern))
	testkit.Must(v.t, err)
	for _, path := range paths {
		testkit.Must(v.t, errors.Join(os.Rename(path, path+".away"), os.Symlink("/proc/self/mem", path)))
	}
	return func() {
		for _, path := range paths {
			testkit.Must(v.t, os.Rename(path+".away", path))
		}
	}
}

func TestAnUnreadableFileIsRepairedFromPeers(t *testing.T) {
	t.Parallel()
	for pattern, asides := range map[string]int{"*.snap": 0, "*.journal": 1} {
		virtually(t, 3, lan, func(_ *testing.T, v *virtual) {
			v.up()
			want := v.fillForDamage()
			v.stop("a")
			v.makeUnreadable("a", pattern)
			v.start("a")
			v.awaitLog("the damage is repaired")
			v.wantEverywhere(want...)
			v.wantAsides(asides, "a")
		})
	}
}

func TestReadsThatFailEverywhereForAWhileCostNoData(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{"*.snap", "*.journal"} {
		virtually(t, 3, lan, func(t *testing.T, v *virtual) {
			v.each(func(cfg *Config) { cfg.SnapshotBytes = 1 << 10 }) // so that the log cannot stand in for a snapshot
			v.up()
			want := v.fill("a", 20, 1<<10)
			time.Sleep(time.Second)
			var undo []func()
			v.stop(v.ids...)
			for _, id := range v.ids {
				undo = append(undo, v.makeUnreadable(id, pattern))
			}
			v.start(v.ids...)
			for _, id := range v.ids {
				wantError(t, v.awaitStop(id), "no peer could repair it", ErrDamaged, syscall.EIO)
			}
			for _, f := range undo {
				f()
			}
			v.start(v.ids...)
			v.wantEverywhere(want...)
			v.wantAsides(0, v.ids...)
		})
	}
}
