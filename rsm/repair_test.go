package rsm

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

var lan = memnet.Link{Delay: time.Millisecond}

func (v *virtual) up() {
	v.t.Helper()
	v.start(v.ids...)
	v.awaitVoters(v.ids...)
}

// copyOf configures a copy of a node's directory on another host.
func (v *virtual) copyOf(id string) (name string) {
	name = id + "'"
	cfg := v.host(name)
	cfg.ID, cfg.Peers = id, map[string]string{id: cfg.Advertise}
	testkit.Must(v.t, os.CopyFS(cfg.Dir, os.DirFS(v.configs[id].Dir)))
	return name
}

func (c *cluster) wantAsides(want int, ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		if asides, err := storage.Asides(c.configs[id].Dir); len(asides) != want || err != nil {
			c.t.Fatalf("%s has set aside %q: %v", id, asides, err)
		}
	}
}

func (c *cluster) awaitProblem(id, text string) {
	c.t.Helper()
	testkit.Await(c.t, fmt.Sprintf("%s says %q", id, text), func() bool { return strings.Contains(fmt.Sprint(c.nodes[id].Status().Problem), text) })
}

func (c *cluster) wipe(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		c.stop(id)
		testkit.Must(c.t, os.RemoveAll(c.configs[id].Dir))
	}
}

func TestCopiesBesideTheirOriginalsAreRefusedForGoodAndCostThemNothing(t *testing.T) {
	t.Parallel()
	for _, writes := range []int{0, 5} {
		virtually(t, 3, lan, func(t *testing.T, v *virtual) {
			v.up()
			v.fill("a", 3, 1)
			time.Sleep(time.Second) // in which the nodes store all that they know
			copies := []string{v.copyOf("b"), v.copyOf("c")}
			want := v.fill("a", writes, 2)
			v.start(copies...)
			for _, name := range copies {
				wantError(t, v.awaitStop(name), "this directory is a copy", ErrDuplicate)
				_, err := v.open(name, &journal{})
				wantError(t, err, "this directory is a copy", ErrDuplicate)
			}
			v.stop("a", "b", "c")
			v.start("a", "b", "c")
			v.wantEverywhere(want...)
			for _, id := range v.live() {
				if repairs := v.nodes[id].Stats().Repairs; repairs > 0 {
					t.Errorf("%s needed %d repairs", id, repairs)
				}
			}
		})
	}
}

func TestACopyThatDecidedWithOtherCopiesIsSetAsideAndItsStateReplaced(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(_ *testing.T, v *virtual) {
		v.up()
		time.Sleep(time.Second)
		b, c := v.copyOf("b"), v.copyOf("c")
		v.configs[b].Peers = map[string]string{"a": v.configs["a"].Advertise, "b": v.configs[b].Advertise, "c": v.configs[c].Advertise}
		v.cut(true, b, c)
		v.start(b, c)
		v.fill(b, 5, 9)
		v.stop(c)
		want := v.fill("a", 2, 1)
		v.stop("b")
		v.cut(false, b, c)
		v.awaitLog("the data is set aside")
		v.awaitVoters("a", "b", "c")
		v.wantEverywhere(want...)
		v.wantAsides(1, b)
	})
}

func TestAVoteLostOnTwoNodesLeavesTheirDataInPlaceAndNamesTheWayOut(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.propose("a", "x")
		v.wantEverywhere("x")
		time.Sleep(time.Second)
		before := map[string]string{"b": v.copyOf("b"), "c": v.copyOf("c")}
		v.propose("a", "y")
		v.wantEverywhere("x", "y")
		v.stop("b", "c")
		for id, name := range before {
			v.configs[id].Dir = v.configs[name].Dir
			v.start(id)
		}
		for _, id := range v.live() {
			v.awaitProblem(id, "recover from the directories that are left")
		}
		time.Sleep(2 * time.Minute)
		v.wantAsides(0, "b", "c")
		v.stop("a", "b", "c")
		for _, id := range []string{"a", "b", "c"} {
			if r, err := Recover(v.configs[id].Dir, &journal{}, &bytes.Buffer{}); err != nil || r.Confirmed != 2 {
				t.Errorf("%s gives %+v: %v", id, r, err)
			}
		}
	})
}

func TestADamagedStoreStaysInPlaceUntilAQuorumCanReadmitIt(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		testkit.Must(t, v.nodes["a"].SwitchAlgorithm(testkit.Deadline(t), "ute")) // a scout stays in the first epoch
		want := v.fill("a", 3, 1)
		v.stop("b", "c")
		spoilers["identity"](t, v.configs["c"].Dir)
		v.start("c")
		v.awaitProblem("c", `needs some of ["b"]`)
		v.wantAsides(0, "c")
		v.start("b")
		v.awaitVoters(v.ids...)
		v.wantAsides(1, "c")
		v.wantEverywhere(want...)
	})
}

func TestAStoreThatReadsAgainIsNotSetAside(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		want := v.fill("a", 3, 1)
		v.stop("b", "c")
		path := filepath.Join(v.configs["c"].Dir, "heardof.journal")
		testkit.Must(t, os.Rename(path, path+".away"))
		v.start("c")
		v.awaitProblem("c", `needs some of ["b"]`)
		testkit.Must(t, os.Rename(path+".away", path))
		v.start("b")
		v.awaitLog("the data can be read again")
		v.awaitVoters(v.ids...)
		v.stop("a")
		v.propose("c", "with its own vote")
		v.wantEverywhere(append(want, "with its own vote")...)
		v.wantAsides(0, "c")
		if strings.Contains(v.logs.String(), "back in time") {
			t.Error("it was taken for an old copy")
		}
	})
}

func TestEachNodeMayBeWipedAsSoonAsTheLastIsReady(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{Delay: 40 * time.Millisecond}, func(t *testing.T, v *virtual) {
		v.up()
		want := v.fill("a", 3, 1)
		for _, id := range v.ids {
			v.wipe(id)
			v.start(id)
			testkit.Must(t, v.nodes[id].WaitReady(testkit.Deadline(t)))
		}
		v.wantEverywhere(want...)
	})
}

func TestAnEmptiedSoleFounderThatStartsFirstGivesWayToItsOldCluster(t *testing.T) {
	t.Parallel()
	for _, written := range []bool{false, true} {
		virtually(t, 1, lan, func(t *testing.T, v *virtual) {
			v.joiner("b")
			v.joiner("c")
			v.up()
			want, old := v.fill("a", 3, 1), v.nodes["a"].Status().Cluster
			v.stop("b", "c")
			v.wipe("a")
			v.start("a")
			if testkit.Must(t, v.nodes["a"].WaitReady(testkit.Deadline(t))); written {
				v.propose("a", "astray")
			}
			if v.start("b", "c"); written {
				wantError(t, v.awaitStop("a"), "pinned to cluster "+old)
				v.wipe("a")
				v.configs["a"].Cluster = old
				v.start("a")
			}
			v.awaitVoters("a", "b", "c")
			v.wantEverywhere(want...)
		})
	}
}

func TestAPinMustNameTheClusterOfTheDirectory(t *testing.T) {
	t.Parallel()
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.up()
		own := v.nodes["a"].Status().Cluster
		v.stop("a")
		for pin, cause := range map[string]string{"prod": "32 hexadecimal digits", strings.Repeat("ab", 16): "belongs to cluster " + own} {
			v.configs["a"].Cluster = pin
			_, err := v.open("a", &journal{})
			wantError(t, err, cause)
		}
		v.configs["a"].Cluster = own
		v.wipe("a")
		v.start("a")
		v.awaitProblem("a", "founds no other")
	})
}

func TestAnObstacleIsReportedAndFailsNoCallEarly(t *testing.T) {
	t.Parallel()
	diskless(t, 1, lan, func(t *testing.T, v *virtual) {
		v.joiner("b")
		v.start("b")
		v.awaitProblem("b", "connection refused")
		v.awaitLog("cannot join through")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, v.nodes["b"].WaitReady(ctx), "connection refused", context.DeadlineExceeded)
		v.start("a")
		v.propose("b", "x")
		if problem := v.nodes["b"].Status().Problem; problem != nil {
			t.Errorf("b still says: %v", problem)
		}
	})
}

// release is a journal whose results depend on its version.
type release struct {
	*journal
	version uint64
}

func (r release) FSMVersion() uint64 { return r.version }

func (r release) Apply(index uint64, cmd []byte) []byte {
	return fmt.Append(r.journal.Apply(index, cmd), r.version)
}

func TestAnUpgradeOfAVersionedFSMIsNotTakenForDivergence(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		for version := range uint64(3) {
			for _, id := range v.ids {
				v.stop(id)
				j := &journal{}
				if v.startAs(id, j, release{j, version}); version > 0 {
					v.fill(id, 3, 1)
					testkit.Must(t, v.nodes[id].Snapshot(testkit.Deadline(t))) // so that each replays another stretch
					v.fill(id, 3, 1)
					time.Sleep(time.Second)
				}
			}
		}
		if v.wantEverywhere(v.read("a")...); strings.Contains(v.logs.String(), "differ") {
			t.Error("a difference was reported")
		}
	})
}

func TestFoundersThatAreAllEmptiedDoNotServeBesideTheirOldCluster(t *testing.T) {
	t.Parallel()
	for _, late := range []bool{false, true} {
		virtually(t, 2, lan, func(t *testing.T, v *virtual) {
			for _, id := range []string{"c", "d", "e"} {
				v.joiner(id)
			}
			v.up()
			want := v.fill("a", 3, 1)
			v.wipe("a", "b")
			time.Sleep(3 * time.Second) // until the others dial seldom
			v.cut(late, "a", "b")
			if v.start("a", "b"); !late {
				v.wantEverywhere(want...)
				return
			}
			v.propose("a", "astray")
			v.read("b")
			v.cut(false, "a", "b")
			for _, id := range []string{"a", "b"} {
				wantError(t, v.awaitStop(id), "has the same founders")
			}
		})
	}
}

func TestADistantReplacementGetsItsVoteUnderLoad(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.wipe("c")
		for _, id := range []string{"a", "b"} {
			v.net.SetLink(v.hosts[id], v.hosts["c"], memnet.Link{Delay: 100 * time.Millisecond})
			v.net.SetLink(v.hosts["c"], v.hosts[id], memnet.Link{Delay: 100 * time.Millisecond})
		}
		v.start("c")
		for i := 0; !v.nodes["c"].Status().Ready; i++ {
			if v.propose("a", "x"); i == 1000 {
				t.Fatal("it is not ready after ten seconds")
			}
			time.Sleep(10 * time.Millisecond)
		}
	})
}

func TestANodeThatCannotSetItsDataAsideStops(t *testing.T) {
	t.Parallel()
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.joiner("b")
		v.joiner("c")
		v.up()
		v.stop("b", "c")
		v.wipe("a")
		v.start("a")
		testkit.Must(t, v.nodes["a"].WaitReady(testkit.Deadline(t)))
		testkit.Must(t, os.WriteFile(filepath.Join(v.configs["a"].Dir, "aside-1"), nil, 0o600))
		v.start("b", "c")
		wantError(t, v.awaitStop("a"), "setting it aside failed")
	})
}

func TestACopyThatIsStillQuietDoesNotKeepItsOriginalOut(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		time.Sleep(time.Second)
		v.stop("b")
		name := v.copyOf("b")
		v.start(name)
		time.Sleep(50 * time.Millisecond)
		v.start("b")
		wantError(t, v.awaitStop(name), "this directory is a copy", ErrDuplicate)
		v.propose("b", "x")
	})
}
