//go:build unix

package rsm

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// linked returns a directory in which "current" is a link to "releases/1".
func linked(t *testing.T) (root string) {
	root = t.TempDir()
	testkit.Must(t, errors.Join(os.MkdirAll(root+"/releases/1", 0o700), os.Mkdir(root+"/releases/data", 0o700), os.Symlink("releases/1", root+"/current")))
	return root
}

func TestADirectoryThroughALinkAndTwoDotsOutlastsARestart(t *testing.T) {
	t.Parallel()
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.configs["a"].Dir = linked(t) + "/current/../data"
		v.up()
		want := v.fill("a", 3, 1)
		v.stop("a")
		v.start("a")
		v.wantEverywhere(want...)
	})
}

func TestARelativeDirectoryIsFoundFromALinkedWorkingDirectoryAndOutlastsChdir(t *testing.T) {
	root := linked(t)
	t.Chdir(root + "/current")
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.configs["a"].Dir = root + "/releases/data"
		v.up()
		want := v.fill("a", 3, 1)
		v.stop("a")
		v.configs["a"].Dir = "../data"
		v.start("a")
		t.Chdir(t.TempDir())
		testkit.Must(t, v.nodes["a"].Snapshot(testkit.Deadline(t)))
		v.wantEverywhere(want...)
	})
}

func TestARepairAfterALinkIsSwappedSetsAsideTheNodesOwnStore(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.stop("b", "c")
		own, other, link := v.configs["c"].Dir, v.copyOf("c"), filepath.Join(t.TempDir(), "current")
		spoilers["identity"](t, own)
		testkit.Must(t, os.Symlink(own, link))
		v.configs["c"].Dir = link
		v.start("c")
		testkit.Must(t, errors.Join(os.Remove(link), os.Symlink(v.configs[other].Dir, link)))
		v.start("b")
		v.awaitVoters("a", "b", "c")
		v.configs["c"].Dir = own
		v.wantAsides(1, "c")
		v.wantAsides(0, other)
	})
}

func TestANodesHomeNamesItsDirectoryAsItWasGiven(t *testing.T) {
	t.Parallel()
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		dir := linked(t) + "/current/data"
		v.configs["a"].Dir = dir
		if v.up(); !strings.Contains(v.nodes["a"].home, strconv.Quote(dir)) {
			t.Errorf("its home is %s, so it would seem to have moved from %s", v.nodes["a"].home, dir)
		}
	})
}
