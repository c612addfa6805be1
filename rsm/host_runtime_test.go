package rsm

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestAHeldSubmissionWaitsForNoTick(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		n, ctx := f.nodes[seat{"a", "g0"}], testkit.Deadline(t)
		_, err := n.Submit(ctx, Proposal{Command: []byte("first")}).Wait(ctx)
		testkit.Must(t, err)
		f.awaitSleep()
		// In virtual time a sync takes none, and the pacer would then hold nothing for an Apply.
		n.inbox.post(func(l *loop) { l.pacer.sync = 5 * time.Millisecond })
		began := time.Now()
		n.Submit(ctx, Proposal{Command: []byte("in flight")})
		time.Sleep(time.Microsecond)
		if _, err = n.Submit(ctx, Proposal{Command: []byte("held")}).Wait(ctx); err != nil || time.Since(began) > 10*time.Millisecond {
			t.Fatalf("%v after %v of virtual time", err, time.Since(began))
		}
	})
}

func TestAGroupThatStartsAnewSleepsAlthoughAHostIsDown(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		f.kill("c")
		f.awaitSleep()
		n := f.nodes[seat{"a", "g0"}]
		n.inbox.post(func(l *loop) { l.fail(log.ErrRestart) })
		testkit.Await(t, "the group has started anew", func() bool { return n.Stats().Repairs == 1 })
		f.propose("a", "g0", "one")
		f.awaitSleep()
	})
}

func TestCommandsThatCannotCommitCountAgainstTheHostsMemory(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		n, ctx, command := f.nodes[seat{"a", "g0"}], testkit.Deadline(t), make([]byte, 8<<10)
		testkit.Must(t, n.TransferCoordinator(ctx, "b"))
		a := f.hosts["a"]
		cut := func(lanes memnet.Lanes) {
			for _, to := range []string{"b", "c"} {
				f.net.SetLink(f.machines["a"], f.machines[to], memnet.Link{Delay: 100 * time.Microsecond, CutLanes: lanes})
			}
		}
		submit := func() (last *Pending) {
			for range 5 {
				last = n.Submit(ctx, Proposal{Command: command})
				time.Sleep(100 * time.Millisecond)
			}
			return last
		}
		want := func(commands int) {
			t.Helper()
			if held := a.uncommitted.held.Load() - budgetBytes; held != int64(commands*len(command)) {
				t.Errorf("the log holds %d bytes, want %d commands of %d", held, commands, len(command))
			}
		}
		a.uncommitted.held.Add(budgetBytes) // as if other groups had filled it
		submit()
		want(0)

		a.count.Add(maxGroups) // an even part is now less than a command
		cut(memnet.Bulk)
		last := submit()
		want(1)
		cut(0)
		_, err := last.Wait(ctx)
		testkit.Must(t, err)
		want(0)

		a.count.Add(-maxGroups)
		cut(memnet.Bulk)
		submit()
		want(5)
		testkit.Must(t, n.Close())
		want(0)
	})
}

func TestAHostRefusesAPeerTooManyButDialsOneThatAnotherAdds(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.stop("a")
		cfg := f.config("a")
		cfg.Peers = map[string]string{"a": f.peers["a"], "b": f.peers["b"], "c": f.peers["c"]}
		a, err := OpenHost(cfg)
		testkit.Must(t, err)
		f.hosts["a"] = a
		f.found(1)
		deaf := newNode(Config{})
		deaf.inbox.mail.close()
		crowd, err := a.mux.Attach("crowd", log.Claim{Member: log.Member{ID: "a"}}, &deaf.inbox)
		testkit.Must(t, err)
		others := map[string][]string{}
		for i := range maxHosts - 2 {
			others[fmt.Sprint("other", i)] = nil
		}
		crowd.SetPeers(others)

		f.open("d", GroupConfig{Name: "g0", Standby: true})
		add := MemberChange{ID: "d", Addr: f.peers["d"], Role: Voter}
		err = f.nodes[seat{"a", "g0"}].ChangeMembers(testkit.Deadline(t), add)
		if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "the limit is 256") {
			t.Fatal(err)
		}
		testkit.Must(t, f.nodes[seat{"b", "g0"}].ChangeMembers(testkit.Deadline(t), add))
		reaches := func() bool { return memberNamed(f.nodes[seat{"a", "g0"}].Status().Members, "d").Reachable }
		testkit.Await(t, "a reaches d", reaches)
		f.awaitSleep()
		f.kill("d")
		if time.Sleep(time.Second); reaches() {
			t.Fatal("a has slept through the failure of d")
		}
	})
}
