package metrics_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestMetricsCountTermsAndFencedCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, running := newCluster(t), rsmtest.New(t, 2, newCounter)
		c.register(running.Node("a"))
		c.register(running.Node("b"))
		c.await(map[string]float64{`protocol_version{member="a"}`: 1, `term{member="a"}`: 0})
		lead := func(id string) uint64 {
			testkit.Must(t, c.nodes[id].TransferCoordinator(c.ctx, id))
			term, _, err := c.nodes[id].Lead(c.ctx)
			testkit.Must(t, err)
			return term
		}
		old, term := lead("a"), lead("b")
		for given, want := range map[uint64]error{old: rsm.ErrFenced, term: nil, 2*term - old: rsm.ErrRefused} {
			if _, err := c.nodes["a"].Submit(c.ctx, rsm.Proposal{Term: given}).Wait(c.ctx); !errors.Is(err, want) {
				t.Errorf("term %d gives %v, want %v", given, err, want)
			}
		}
		c.await(map[string]float64{
			`protocol_version{member="a"}`: 2, `term{member="a"}`: 0, `term{member="b"}`: float64(term),
			`terms_total{member="a"}`: 1, `terms_total{member="b"}`: 1,
			`fenced_commands_total{member="a"}`: 1, `fenced_commands_total{member="b"}`: 0,
		})
		running.Stop("b")
		c.await(map[string]float64{`term{member="b"}`: 0})
	})
}

func TestMetricsFollowAWitnessAndARemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t)
		running := rsmtest.New(t, 3, newCounter, func(cfg *rsm.Config) { cfg.RemoveAfter = time.Minute })
		running.Add("w", func(cfg *rsm.Config) { cfg.Standby, cfg.Join, cfg.Listen = true, nil, running.Addr("w") })
		c.register(running.Node("a"))
		c.register(running.Node("w"))
		c.await(map[string]float64{`standby{member="w"}`: 1, `standby{member="a"}`: 0})
		testkit.Must(t, c.nodes["a"].ChangeMembers(c.ctx, rsm.MemberChange{ID: "w", Addr: running.Addr("w"), Role: rsm.Witness}))
		testkit.Must(t, c.nodes["a"].TransferCoordinator(c.ctx, "a"))
		c.proposeAtA(3)
		running.Stop("c")
		time.Sleep(10 * time.Second)
		got := c.await(map[string]float64{
			`members{member="a",role="voter"}`: 3, `members{member="a",role="witness"}`: 1, `standby{member="w"}`: 0,
			`removals_total{member="a"}`: 0, `has_indispensable_member{member="a"}`: 0,
		})
		if b, dead := got[`peer_silence_seconds{member="a",peer="b"}`], got[`peer_silence_seconds{member="a",peer="c"}`]; b > 1 || dead < 9 || dead > 11 {
			t.Errorf("b has been silent for %v s, and c for %v s", b, dead)
		}
		for _, lag := range []string{`lag_commands{member="w"}`, `peer_lag_commands{member="a",peer="w"}`} {
			if _, ok := got[lag]; ok {
				t.Errorf("a witness has %s", lag)
			}
		}
		time.Sleep(time.Minute)
		c.await(map[string]float64{`removals_total{member="a"}`: 1, `members{member="a",role="voter"}`: 2})
		c.lint()
	})
}
