package rsm

import (
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

var bulkyState = strings.Repeat("x", 300<<10)

// handOver has d replace a and b, and restarts d before it can hear that the change is decided.
// It calls restarted before they are in touch again.
func (v *virtual) handOver(restarted func()) {
	done, a, changes := make(chan error, 1), v.nodes["a"], []MemberChange{removal("a"), removal("b"), v.as(Voter, "d")}
	go func() { done <- a.ChangeMembers(testkit.Deadline(v.t), changes...) }()
	for st := range a.Watch(testkit.Deadline(v.t)) {
		if memberNamed(st.Members, "d").Role == Voter {
			break
		}
	}
	v.cut(true, "d")
	v.stop("d")
	v.start("d")
	restarted()
	time.Sleep(time.Second) // a and b end their epoch
	v.cut(false, "d")
	for _, id := range []string{"a", "b"} {
		v.net.SetLink(v.hosts[id], v.hosts["d"], memnet.Link{Rate: len(bulkyState) / 3}) // a snapshot takes longer than a removed member lingers
	}
	testkit.Must(v.t, <-done)
	v.stop("a", "b")
	v.propose("d", "after")
	v.wantEverywhere(bulkyState, "after")
}

func TestANewcomerThatRestartsDuringItsChangeKeepsItsState(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{Delay: 20 * time.Millisecond}, func(t *testing.T, v *virtual) {
		v.start("a", "b")
		v.propose("a", bulkyState)
		v.standbys("d")
		v.handOver(func() {
			if got := v.fsms["d"].entries; len(got) != 1 {
				t.Errorf("d has restarted with %d commands", len(got))
			}
		})
	})
}

func TestTheLastMemberWithAStateStaysUntilANewVoterHasOne(t *testing.T) {
	t.Parallel()
	virtually(t, 2, memnet.Link{Delay: 20 * time.Millisecond}, func(_ *testing.T, v *virtual) {
		v.start("a", "b")
		v.propose("a", bulkyState)
		v.standbys("d")
		v.change("a", v.as(Witness, "d"))
		v.handOver(func() {})
	})
}
