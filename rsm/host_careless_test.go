package rsm

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestAHostThatHasMissedItsRemovalCannotDelete(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		f.found(1)
		f.stop("c")
		testkit.Must(t, f.nodes[seat{"a", "g0"}].RemoveMember(testkit.Deadline(t), "c"))
		f.start("c")
		time.Sleep(2 * time.Second)
		if err := f.hosts["c"].Delete(testkit.Deadline(t), "g0"); !errors.Is(err, ErrRefused) {
			t.Fatal(err)
		}
		f.propose("a", "g0", "alive")
		f.delete("a", "g0")
		f.awaitGroups(nil, abc...)
	})
}

func TestDeletingAMistakenFoundingSparesOneWithOtherFounders(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		right := GroupConfig{Name: "g0", Founders: []string{"b", "c"}}
		b := f.open("b", right)
		f.open("a", GroupConfig{Name: "g0", Founders: []string{"a", "b"}})
		time.Sleep(2 * time.Second)
		f.delete("a", "g0")
		testkit.Must(t, b.Err())
		f.open("c", right)
		f.propose("b", "g0", "formed")
	})
}

func TestADrainedHostIsFilledAgainOnlyByName(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		groups := f.found(2)
		f.welcome("a", "d")
		testkit.Must(t, f.hosts["a"].Drain(testkit.Deadline(t)))
		time.Sleep(time.Second)
		if err := f.hosts["b"].Drain(testkit.Deadline(t)); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), `"a" has been drained`) {
			t.Fatal(err)
		}
		testkit.Must(t, f.hosts["b"].Drain(testkit.Deadline(t), "a"))
		f.awaitGroups(groups, "a")
	})
}

func TestDrainNamesAGroupThatIsOnItsWay(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.found(1)
		var drain sync.WaitGroup
		defer drain.Wait()
		drain.Go(func() { _ = f.hosts["a"].Drain(testkit.Deadline(t)) })
		time.Sleep(time.Second)
		if err := f.hosts["d"].Drain(testkit.Deadline(t)); err == nil || !strings.Contains(err.Error(), `["g0"]`) {
			t.Error(err)
		}
		f.welcome("d")
	})
}

func TestATargetThatRestartsBetweenTwoDrainsLeavesNoGroupShort(t *testing.T) {
	withFleet(t, 4, func(t *testing.T, f *fleet) {
		f.found(1)
		var drains sync.WaitGroup
		drain := func(h *Host) { drains.Go(func() { _ = h.Drain(testkit.Deadline(t), "d") }) }
		drain(f.hosts["a"])
		time.Sleep(time.Second)
		f.kill("d") // which forgets its booking
		f.start("d")
		time.Sleep(2 * time.Second)
		drain(f.hosts["b"])
		time.Sleep(time.Second)
		f.open("d", GroupConfig{Name: "g0", Standby: true})
		drains.Wait()
		time.Sleep(time.Second)
		if members := f.nodes[seat{"c", "g0"}].Status().Members; len(members) != 3 || memberNamed(members, "d").Role != Voter {
			t.Fatalf("the members are %v", members)
		}
	})
}
