package rsm_test

import (
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

func TestAWitnessWhoseLogIsEmptyIsPromotedInAnIdleCluster(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "c", func(cfg *rsm.Config) { cfg.WitnessLogBytes = 10_000 }, func(t *testing.T, c *witnessed) {
		c.write("a", 3, 100)
		time.Sleep(2 * time.Second)
		c.bare["c"] = false
		c.Restart("c")
		c.Settle()
		testkit.Must(t, c.change("a", "c", rsm.Voter))
		c.wantAll("c")
	})
}

func TestANewWitnessTakesOverTheLogThatTheOldOneKept(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "c", oftenSnapshots, func(t *testing.T, c *witnessed) {
		c.write("b", 5, 10)
		time.Sleep(time.Second)
		c.Stop("b")
		c.write("a", 100, 10)
		c.Add("x", func(cfg *rsm.Config) { cfg.Standby, cfg.Join, cfg.Peers = true, nil, nil })
		testkit.Must(t, c.Node("a").ChangeMembers(testkit.Deadline(t),
			rsm.MemberChange{ID: "x", Addr: c.Addr("x"), Role: rsm.Witness}, rsm.MemberChange{ID: "c", Role: rsm.Removed}))
		c.write("a", 5, 10)
		time.Sleep(3 * time.Second)
		if st := c.Node("x").Status(); st.Indispensable != "" || !st.Ready {
			t.Errorf("the new witness lacks log: %+v", st)
		}
		c.Partition("a")
		c.Restart("b")
		c.wantAll("b")
	})
}

func TestAJoiningWitnessSaysWhyItGetsNoVote(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 2, "", nil, func(t *testing.T, c *witnessed) {
		c.bare["w"] = true
		c.Add("w")
		joining := func(m rsm.Member) bool { return m.ID == "w" && m.Joining }
		for st := range c.Node("a").Watch(testkit.Deadline(t)) {
			if slices.ContainsFunc(st.Members, joining) {
				break
			}
		}
		c.Stop("w")
		testkit.Must(t, c.change("a", "b", rsm.Witness))
		c.Restart("w")
		time.Sleep(5 * time.Second)
		wantCause(t, c.Node("w").Status().Problem, nil, `cannot be given a vote: the witnesses ["b" "w"] would be a quorum`)

		testkit.Must(t, c.change("a", "b", rsm.Voter))
		c.Settle()
		c.wantRole("a", "w", rsm.Witness)
		testkit.Must(t, c.Node("w").Status().Problem)
	})
}
