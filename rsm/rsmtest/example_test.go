package rsmtest_test

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

// counter counts its commands.
type counter struct{ n int }

func newCounter() *counter { return &counter{} }

func (c *counter) Apply(uint64, []byte) []byte    { c.n++; return nil }
func (c *counter) Snapshot() (io.WriterTo, error) { return bytes.NewReader(fmt.Append(nil, c.n)), nil }
func (c *counter) Restore(r io.Reader) error      { _, err := fmt.Fscan(r, &c.n); return err }

func TestANodeThatWasCutOffCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newCounter)
		c.Partition("a")
		if _, err := c.Node("b").Propose(t.Context(), []byte("add")); err != nil {
			t.Fatal(err)
		}
		c.Heal()
		c.Read("a", func(state *counter) {
			if state.n != 1 {
				t.Errorf("a has counted %d", state.n)
			}
		})
	})
}

func TestAReadReplicaJoins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newCounter, func(cfg *rsm.Config) { cfg.FailureTimeout = 5 * time.Second })
		c.Add("replica", func(cfg *rsm.Config) { cfg.NonVoter = true })
		c.Settle()
		if members := c.Node("a").Status().Members; len(members) != 4 || members[3].Voter {
			t.Errorf("the members are %+v", members)
		}
	})
}
