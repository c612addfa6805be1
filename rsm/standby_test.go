package rsm

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// asStandby changes the Config of a founder or a joiner.
func (v *virtual) asStandby(id string) {
	cfg := v.configs[id]
	cfg.Standby, cfg.Peers, cfg.Join = true, nil, nil
}

// wantKept requires that a node has set one store aside, and that the store is whole.
func (v *virtual) wantKept(id string) {
	v.t.Helper()
	asides, err := storage.Asides(v.configs[id].Dir)
	if testkit.Must(v.t, err); len(asides) != 1 {
		v.t.Fatalf("%s has set aside %q", id, asides)
	}
	kept, err := Recover(asides[0], &journal{}, &strings.Builder{})
	if testkit.Must(v.t, err); kept.ID != id || kept.Index == 0 {
		v.t.Errorf("what %s has set aside holds %+v", id, kept)
	}
}

func TestAStandbyTakesNoOtherWayIntoACluster(t *testing.T) {
	t.Parallel()
	for cause, cfg := range map[string]Config{
		"neither Peers nor Join": {Listen: "127.0.0.1:1", Join: []string{"127.0.0.1:2"}},
		"takes neither Peers":    {Peers: map[string]string{"d": "127.0.0.1:1"}},
		"does not take NonVoter": {Listen: "127.0.0.1:1", NonVoter: true},
		"an address of its own":  {},
	} {
		cfg.ID, cfg.Dir, cfg.Standby = "d", t.TempDir(), true
		_, err := Open(cfg, &journal{})
		wantError(t, err, cause)
	}
}

func TestAStandbyCanBeRestartedAndWipedWithTheSameConfig(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.standbys("d")
		v.propose("a", "x")
		restart := func(wipe bool) {
			if v.stop("d"); wipe {
				testkit.Must(t, os.RemoveAll(v.configs["d"].Dir))
			}
			v.start("d")
		}
		restart(false)
		v.awaitProblem("d", `to call ChangeMembers with the ID "d" and the address `+v.configs["d"].Advertise)
		_, err := v.nodes["d"].Propose(soon(t), []byte("early"))
		wantError(t, err, "is a standby", ErrNotApplied, context.DeadlineExceeded)
		v.change("a", v.as(Voter, "d"))
		for _, wipe := range []bool{false, true} {
			restart(wipe)
			v.awaitVoters("a", "b", "c", "d")
		}

		// On a new host nobody finds it, until it is named again.
		v.stop("d")
		v.hosts["d"] = v.net.AddHost()
		v.configs["d"].Advertise = v.hosts["d"].Addr(virtualPort)
		restart(true)
		v.change("a", v.as(Voter, "d"))
		v.stop("b")
		v.wantEverywhere("x")
	})
}

func TestARemovedMemberComesBackOnlyAsAStandbyThatIsAdded(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.propose("c", "x")
		v.change("a", removal("c"))
		v.awaitRemoval("c")
		for _, join := range [][]string{nil, {v.configs["a"].Advertise}} {
			v.configs["c"].Join = join
			_, err := v.open("c", &journal{})
			wantError(t, err, "start it as a standby", ErrRemoved)
		}
		v.asStandby("c")
		for range 2 {
			v.stop("c")
			v.start("c")
			time.Sleep((repairPatience + 1) * 500 * time.Millisecond) // it is not damaged, so it does not give up
			v.awaitProblem("c", "is a standby")
		}
		v.wantRoles("a", "a:voter b:voter")
		v.change("b", v.as(Voter, "c"))
		v.propose("c", "y")
		v.wantEverywhere("x", "y")
		v.wantKept("c")

		v.change("b", removal("c"))
		v.awaitRemoval("c") // a standby too stops if it is removed while it serves
	})
}

func TestAMemberThatWasRemovedWhileDownIsAddedAgain(t *testing.T) {
	t.Parallel()
	virtually(t, 3, memnet.Link{}, func(_ *testing.T, v *virtual) {
		v.start("a", "b", "c")
		v.propose("c", "x")
		v.stop("c")
		v.standbys("d")
		v.change("a", removal("a"), removal("b"), removal("c"), v.as(Voter, "d"))
		v.awaitRemoval("a", "b") // so c knows no member that could tell it
		v.propose("d", "y")
		v.asStandby("c")
		v.start("c")
		v.change("d", v.as(Voter, "c"))
		v.wantEverywhere("x", "y")
		v.wantKept("c")
	})
}

func TestARemovedMemberThatIsNoStandbyDeclines(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a", "b")
		v.standbys("d")
		v.change("a", v.as(Voter, "d"))
		v.stop("b")
		v.change("d", removal("a"), removal("b"))
		v.awaitRemoval("a")
		v.standbys("e")
		v.change("d", removal("d"), v.as(Voter, "e"))
		v.awaitRemoval("d")
		v.start("b")
		wantError(t, v.nodes["e"].ChangeMembers(testkit.Deadline(t), v.as(Voter, "b")), "must be started as a standby", ErrRefused)
		v.awaitRemoval("b")
	})
}

func TestTheOldStateOfADurableFSMIsReplacedWhenItsNodeIsAddedElsewhere(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{}, func(t *testing.T, v *virtual) {
		old, other := &keeper{journal: &journal{}}, &keeper{journal: &journal{}}
		v.start("a")
		v.startAs("b", old.journal, old)
		v.fill("b", 3, 1)
		testkit.Must(t, v.nodes["a"].RemoveMember(testkit.Deadline(t), "b"))
		v.awaitRemoval("b")
		v.stop("a")

		v.host("z").Peers = map[string]string{"z": v.hosts["z"].Addr(virtualPort)}
		v.startAs("z", other.journal, other)
		v.propose("z", "only this")
		v.asStandby("b")
		for range 2 {
			v.stop("b")
			v.startAs("b", old.journal, old)
		}
		v.change("z", v.as(Voter, "b"))
		v.wantEverywhere("only this")
	})
}

func TestARefusedHandshakeFailsNoCallOfAStandby(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.standbys("d")
		onLoop(v.nodes["d"], func(l *loop) bool { l.noteRefusal("former peer", errors.New("refused")); return true })
		wantError(t, v.nodes["d"].WaitReady(soon(t)), "is a standby", context.DeadlineExceeded)
	})
}

func TestARemovedStandbyOnAStoreOfItsOwnSaysWhatItNeeds(t *testing.T) {
	t.Parallel()
	store := &storage.Memory{}
	testkit.Must(t, store.Write(&log.Write{Number: 1, Identity: &log.Identity{Self: log.Member{ID: "d", Incarnation: 1}, Removed: true}}))
	_, err := Open(Config{ID: "d", Listen: testkit.Address(t), Standby: true, Store: store}, &journal{})
	wantError(t, err, "give it an empty one", ErrRemoved)
}
