package rsm

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// The next cluster to add the node may have any number of commands, however old.
func TestAStateIsNotYoungOnceItsNodeHasLeftTheCluster(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		cfg := v.host("s")
		cfg.Standby, cfg.StandbyAfterRemoval = true, true
		v.start("a", "s")
		a, s := v.nodes["a"], v.nodes["s"]
		testkit.Must(t, a.ChangeMembers(testkit.Deadline(t), MemberChange{ID: "s", Addr: cfg.Advertise, Role: NonVoter}))
		testkit.Must(t, s.Read(testkit.Deadline(t), func() {}))
		testkit.Must(t, a.RemoveMember(testkit.Deadline(t), "s"))
		time.Sleep(5 * time.Second)
		if err := s.ReadWithin(testkit.Deadline(t), time.Hour, func() {}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a standby's ReadWithin gives %v", err)
		}
	})
}
