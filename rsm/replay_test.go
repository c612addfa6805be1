package rsm

import (
	"bytes"
	"errors"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// unwritable is a store on a full disk.
type unwritable struct{ storage.Store }

func (unwritable) Write(*log.Write) error { return syscall.ENOSPC }

func TestAFailedOpenLeavesTheFSMFitForTheNext(t *testing.T) {
	t.Parallel()
	c := running(t, 1)
	want, good, fsm := c.fillForDamage(), *c.configs["a"], &journal{}
	c.stop("a")
	wantUntouched := func(cfg Config, text string) {
		t.Helper()
		_, err := Open(cfg, fsm)
		if wantError(t, err, text); fsm.restores+len(fsm.entries) > 0 || strings.Contains(err.Error(), "pass a new one") {
			t.Fatalf("the FSM holds %q after the error %v", fsm.entries, err)
		}
	}

	taken, err := net.Listen("tcp", good.Peers["a"])
	testkit.Must(t, err)
	wantUntouched(good, good.Peers["a"])

	cfg := good
	cfg.Listener = exposed{taken}
	wantUntouched(cfg, "set a Secret")
	cfg.Listener = taken
	wantUntouched(cfg, "the Listener is closed")

	store, err := storage.Open(good.Dir)
	testkit.Must(t, err)
	cfg = good
	cfg.Store = unwritable{store}
	wantUntouched(cfg, syscall.ENOSPC.Error())

	c.startWith("a", fsm)
	c.wantEverywhere(want...)

	c.stop("a")
	spoilers["decision"](t, good.Dir)
	fsm = &journal{}
	wantUntouched(good, "no other member to repair it")
}

func TestAnOpenThatFailsAfterChangingTheFSMSaysSo(t *testing.T) {
	t.Parallel()
	c, bug := running(t, 1), errors.New("a bug")
	want := c.fillForDamage()
	c.stop("a")
	_, err := c.open("a", &journal{hook: func([]byte) { panic(bug) }})
	wantError(t, err, "pass a new one to the next Open", bug)
	c.start("a")
	c.wantEverywhere(want...)
}

func TestALogTooLongToHoldBackIsReplayedWholeAndInOrder(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "lastvoting", 1).each(func(cfg *Config) { cfg.Store, cfg.SnapshotBytes = &storage.Memory{}, 1<<30 })
	var seen []byte
	fsm := applying(func(cmd []byte) []byte { seen = append(seen, cmd[0]); return nil })
	c.startAs("a", nil, fsm)
	cmd := make([]byte, maxHeldBack/5)
	for _, cmd[0] = range []byte("1234567") {
		_, err := c.nodes["a"].Propose(testkit.Deadline(t), cmd)
		testkit.Must(t, err)
	}
	c.stop("a")
	seen = nil
	cfg := *c.configs["a"]
	cfg.Store = unwritable{cfg.Store}
	_, err := Open(cfg, fsm)
	wantError(t, err, "pass a new one to the next Open", syscall.ENOSPC)
	seen = nil
	if c.startAs("a", nil, fsm); string(seen) != "1234567" {
		t.Errorf("the FSM was given %q", seen)
	}
}

// altering is a store whose commands were changed before it wrote them.
type altering struct{ storage.Store }

func (s altering) Decisions(from uint64, slots, size int) ([]log.Batch, error) {
	batches, err := s.Store.Decisions(from, slots, size)
	for i, b := range batches {
		batches[i].Data = bytes.ReplaceAll(b.Data, []byte("proposed"), []byte("replaced"))
	}
	return batches, err
}

func TestABatchThatMissesItsDigestIsNotCalledMissing(t *testing.T) {
	t.Parallel()
	virtually(t, 1, nearby, func(t *testing.T, v *virtual) {
		cfg, fsm := v.configs["a"], &journal{}
		cfg.Store = &storage.Memory{}
		v.start("a")
		v.propose("a", "first")
		v.propose("a", "proposed")
		v.stop("a")
		cfg.Store = altering{cfg.Store}
		_, err := v.open("a", fsm)
		wantError(t, err, "do not match their digest", ErrDamaged)
		if wantError(t, err, "restore a backup"); len(fsm.entries) > 0 {
			t.Errorf("the FSM was given %q", fsm.entries)
		}
	})
}

func TestABatchThatMissesItsDigestOnItsWayToAPeerIsLogged(t *testing.T) {
	t.Parallel()
	virtually(t, 1, nearby, func(_ *testing.T, v *virtual) {
		v.joiner("b")
		v.configs["a"].Store = altering{&storage.Memory{}}
		v.start("a")
		v.propose("a", "proposed")
		time.Sleep(time.Second) // by then the command is only in its store
		v.start("b")
		v.wantEverywhere("proposed")
		v.awaitLog("do not match their digest")
	})
}
