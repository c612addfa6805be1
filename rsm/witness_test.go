package rsm_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/storage"
)

// tape is an FSM that keeps its commands, and counts the calls of its methods.
type tape struct {
	data  []byte
	calls atomic.Int64
	// gate, unless nil, holds up Restore until it is closed.
	gate chan struct{}
}

func (f *tape) Apply(_ uint64, cmd []byte) []byte {
	f.calls.Add(1)
	f.data = append(f.data, cmd...)
	return nil
}

func (f *tape) Snapshot() (io.WriterTo, error) {
	f.calls.Add(1)
	return bytes.NewReader(slices.Clone(f.data)), nil
}

func (f *tape) Restore(r io.Reader) (err error) {
	if f.calls.Add(1); f.gate != nil {
		<-f.gate
	}
	f.data, err = io.ReadAll(r)
	return err
}

// witnessed is a cluster whose writes are known.
type witnessed struct {
	*rsmtest.Cluster[*rsm.Node, *tape]
	t       *testing.T
	written []byte
	// bare are the nodes that are opened without an FSM.
	bare map[string]bool
}

// withWitnesses runs test on a cluster that was founded with the given witnesses, which have no FSM.
func withWitnesses(t *testing.T, size int, witnesses string, adjust func(*rsm.Config), test func(*testing.T, *witnessed)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := &witnessed{t: t, bare: map[string]bool{}}
		for id := range strings.FieldsSeq(witnesses) {
			c.bare[id] = true
		}
		c.Cluster = rsmtest.Open(t, size, func(cfg rsm.Config) (*rsm.Node, *tape, error) {
			if adjust != nil {
				adjust(&cfg)
			}
			state := &tape{}
			var fsm rsm.FSM = state
			if c.bare[cfg.ID] {
				cfg.Witness, fsm = true, nil
			}
			node, err := rsm.Open(cfg, fsm)
			return node, state, err
		})
		test(t, c)
	})
}

func (c *witnessed) write(id string, count, size int) {
	c.t.Helper()
	for range count {
		cmd := fmt.Appendf(nil, "%*d", size, len(c.written))
		_, err := c.Node(id).Propose(testkit.Deadline(c.t), cmd)
		testkit.Must(c.t, err)
		c.written = append(c.written, cmd...)
	}
}

func (c *witnessed) wantAll(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		c.Read(id, func(f *tape) {
			if !bytes.Equal(f.data, c.written) {
				c.t.Errorf("%s has %d bytes of commands, and %d were written", id, len(f.data), len(c.written))
			}
		})
	}
}

func (c *witnessed) change(via, id string, role rsm.Role) error {
	return c.Node(via).ChangeMembers(testkit.Deadline(c.t), rsm.MemberChange{ID: id, Addr: c.Addr(id), Role: role})
}

func (c *witnessed) wantRole(via, id string, role rsm.Role) {
	c.t.Helper()
	members := c.Node(via).Status().Members
	if !slices.ContainsFunc(members, func(m rsm.Member) bool { return m.ID == id && m.Role == role && m.Voter }) {
		c.t.Errorf("%s should be a %v, and %s sees %+v", id, role, via, members)
	}
}

func wantCause(t *testing.T, err, kind error, text string) {
	t.Helper()
	if err == nil || (kind != nil && !errors.Is(err, kind)) || !strings.Contains(err.Error(), text) {
		t.Errorf("want an error that matches %v and says %q, got %v", kind, text, err)
	}
}

func oftenSnapshots(cfg *rsm.Config) { cfg.SnapshotCommands = 10 }

func TestAWitnessPassesOnWhatOnlyItAndTheLostMemberHad(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"lastvoting", "ute", "chandratoueg", "uniformvoting"} {
		t.Run(name, func(t *testing.T) {
			algorithm, err := algorithms.Parse(name)
			testkit.Must(t, err)
			withWitnesses(t, 3, "c", func(cfg *rsm.Config) { cfg.Algorithm, cfg.SnapshotCommands = algorithm, 10 }, func(t *testing.T, c *witnessed) {
				c.write("b", 5, 10)
				c.Stop("b")
				c.write("a", 100, 10)
				c.Restart("c")
				c.write("a", 5, 10)
				c.Partition("a")
				c.Restart("b")
				c.wantAll("b")
				c.write("b", 5, 10)
				if coordinator := c.Settle("b", "c"); coordinator != "b" {
					t.Errorf("%s coordinates", coordinator)
				}
				c.Heal()
				c.wantAll("a", "b")
			})
		})
	}
}

// lockedBuffer takes the logs of several nodes.
type lockedBuffer struct {
	sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) has(text string) bool {
	b.Lock()
	defer b.Unlock()
	return strings.Contains(b.text.String(), text)
}

func TestPastItsBoundAWitnessWarnsAndTheClusterWaitsForTheMemberThatHasTheWrites(t *testing.T) {
	t.Parallel()
	const bound = 20_000
	var logs lockedBuffer
	var store storage.Store
	withWitnesses(t, 3, "c", func(cfg *rsm.Config) {
		if cfg.WitnessLogBytes, cfg.Logger = bound, slog.New(slog.NewTextHandler(&logs, nil)); cfg.ID == "c" {
			store = cfg.Store
		}
	}, func(t *testing.T, c *witnessed) {
		warned := func(want string) {
			t.Helper()
			time.Sleep(2 * time.Second)
			a, w := c.Node("a").Status(), c.Node("c").Status()
			if a.Indispensable != want || w.Indispensable != want || w.Ready != (want == "") || !a.Ready || a.Spare != 0 {
				t.Errorf("want %q to be indispensable, got\n%+v\n%+v", want, a, w)
			}
		}
		c.write("b", 1, 10)
		c.Stop("b")
		c.write("a", 10, 1000)
		warned("")
		c.write("a", 30, 1000)
		warned("a")
		c.Stop("c")
		stored, err := store.Load()
		testkit.Must(t, err)
		if kept := (stored.Decided - stored.Compacted) * 1000; kept > bound || kept < bound/2 || !stored.Snapshot.Checkpoint {
			t.Errorf("the witness keeps %d bytes, behind %+v", kept, stored.Snapshot)
		}
		c.Restart("c")
		warned("a")
		if !logs.has("the cluster cannot lose this member") {
			t.Error("no node has logged a warning")
		}

		c.Partition("a")
		c.Restart("b")
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		const waits = `the cluster waits for ["a"]`
		wantCause(t, c.Node("b").Read(ctx, func() { t.Error("b serves an old state") }), context.DeadlineExceeded, waits)
		for _, id := range []string{"b", "c"} {
			st := c.Node(id).Status()
			if wantCause(t, st.Problem, nil, waits); st.Ready || st.Spare >= 0 {
				t.Errorf("%s is ready, or has a quorum: %+v", id, st)
			}
		}

		c.Heal()
		c.wantAll("a", "b")
		time.Sleep(time.Second)
		if st := c.Node("a").Status(); st.Indispensable != "" || st.Spare != 1 {
			t.Errorf("the warning has stayed: %+v", st)
		}
	})
}

func TestAWitnessRefusesWhatNeedsAStateAtOnceAndChangesMembers(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "c", nil, func(t *testing.T, c *witnessed) {
		c.write("a", 3, 10)
		w, ctx, began := c.Node("c"), t.Context(), time.Now()
		never := func() { t.Error("a read function was called") }
		_, proposed := w.Propose(ctx, nil)
		_, submitted := w.Submit(ctx, rsm.Proposal{}).Wait(ctx)
		_, _, led := w.Lead(ctx)
		_, backedUp := w.Backup(ctx, io.Discard)
		for _, err := range []error{
			proposed, submitted, led, backedUp, w.Snapshot(ctx),
			w.Read(ctx, never), w.ReadStale(never), w.ReadWithin(ctx, time.Hour, never), w.ReadAfter(ctx, 0, never), w.ReadAfter(ctx, 2, never),
		} {
			wantCause(t, err, rsm.ErrWitness, "witness")
		}
		if !errors.Is(proposed, rsm.ErrNotApplied) || !errors.Is(submitted, rsm.ErrNotApplied) || time.Since(began) > 0 {
			t.Errorf("got %v and %v, after %v", proposed, submitted, time.Since(began))
		}

		wantCause(t, c.Node("a").TransferCoordinator(ctx, "c"), rsm.ErrRefused, "a witness never coordinates")
		wantCause(t, c.change("a", "c", rsm.Voter), rsm.ErrRefused, "without an FSM")
		wantCause(t, c.change("c", "c", rsm.NonVoter), rsm.ErrRefused, "without an FSM")
		wantCause(t, c.change("c", "b", rsm.Witness), rsm.ErrRefused, "a quorum by themselves")
		testkit.Must(t, w.TransferCoordinator(ctx, "b"))
		testkit.Must(t, w.SwitchAlgorithm(ctx, "ute"))
		testkit.Must(t, w.RemoveMember(ctx, "b"))
		wantCause(t, w.RemoveMember(ctx, "a"), rsm.ErrRefused, "witnesses as the only voters")
		c.write("a", 1, 10)
		c.wantAll("a")
	})
}

func TestASwitchIsRefusedThatMakesTheWitnessesAQuorum(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "b c", func(cfg *rsm.Config) { cfg.Algorithm = algorithms.TwoThirds() }, func(t *testing.T, c *witnessed) {
		wantCause(t, c.Node("a").SwitchAlgorithm(t.Context(), "lastvoting"), rsm.ErrRefused, `the witnesses ["b" "c"] would be a quorum`)
	})
}

func TestACoordinatorThatClosesHandsOverToTheFullMember(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "a", func(cfg *rsm.Config) { cfg.Priority = int('z' - cfg.ID[0]) }, func(t *testing.T, c *witnessed) {
		first := c.Settle()
		other, began := map[string]string{"b": "c", "c": "b"}[first], time.Now()
		c.Stop(first)
		if c.write(other, 1, 10); time.Since(began) > 100*time.Millisecond || c.Node("a").Stats().Elections > 0 {
			t.Errorf("the handover took %v, or the witness stood", time.Since(began))
		}
	})
}

func TestANodeThatIsAddedAsAWitnessNeverUsesItsFSM(t *testing.T) {
	t.Parallel()
	for name, enter := range map[string]func(*witnessed){
		"standby": func(c *witnessed) {
			c.Add("w", func(cfg *rsm.Config) { cfg.Standby, cfg.Join, cfg.Peers = true, nil, nil })
			testkit.Must(c.t, c.change("b", "w", rsm.Witness))
		},
		"join": func(c *witnessed) { c.Add("w", func(cfg *rsm.Config) { cfg.Witness = true }) },
	} {
		t.Run(name, func(t *testing.T) {
			withWitnesses(t, 2, "", oftenSnapshots, func(t *testing.T, c *witnessed) {
				untouched := func() {
					t.Helper()
					c.Settle()
					c.write("a", 25, 10)
					c.wantRole("a", "w", rsm.Witness)
					if calls := c.State("w").calls.Load(); calls > 0 {
						t.Errorf("the witness's FSM has had %d calls", calls)
					}
				}
				c.write("a", 50, 10)
				enter(c)
				untouched()
				c.Restart("w")
				untouched()
				c.Wipe("w")
				c.Restart("w")
				untouched()
				c.Stop("a")
				c.write("b", 1, 10)
				c.wantAll("b")
			})
		})
	}
}

func TestAVoterBecomesAWitnessAndAVoterAgainWhileTheClusterServes(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "", oftenSnapshots, func(t *testing.T, c *witnessed) {
		id := c.Settle()
		others := slices.DeleteFunc([]string{"a", "b", "c"}, func(other string) bool { return other == id })
		// during changes its role through itself, while a client writes without a pause.
		during := func(role rsm.Role) {
			t.Helper()
			done := make(chan error, 1)
			go func() { done <- c.change(id, id, role) }()
			for len(done) == 0 {
				c.write(others[0], 1, 10)
				time.Sleep(time.Millisecond)
			}
			testkit.Must(t, <-done)
			c.wantRole(id, id, role)
		}
		for _, restart := range []bool{false, true} {
			c.write(id, 25, 10)
			if during(rsm.Witness); restart {
				c.Restart(id)
			}
			c.Settle()
			calls := c.State(id).calls.Load()
			c.write(others[0], 25, 10)
			if _, err := c.Node(id).Propose(t.Context(), nil); !errors.Is(err, rsm.ErrWitness) || c.State(id).calls.Load() != calls {
				t.Errorf("the witness's FSM is still in use: %v", err)
			}
			c.Stop(others[1]) // so every write needs its vote
			during(rsm.Voter)
			c.wantAll(id)
			c.Restart(others[1])
			c.Settle()
		}
		c.Restart(id)
		c.wantAll("a", "b", "c")
	})
}

func TestAWitnessVotesWhileItGetsItsStateAndIsPromotedOnlyAfterwards(t *testing.T) {
	t.Parallel()
	withWitnesses(t, 3, "c", oftenSnapshots, func(t *testing.T, c *witnessed) {
		c.write("a", 25, 10)
		c.bare["c"] = false
		c.Restart("c")
		c.Settle()
		c.Stop("b")
		gate, done := make(chan struct{}), make(chan error, 1)
		c.State("c").gate = gate
		go func() { done <- c.change("a", "c", rsm.Voter) }()
		testkit.Await(t, "the Restore", func() bool { return c.State("c").calls.Load() > 0 })
		c.write("a", 1100, 10) // more than may wait for an FSM
		c.wantRole("a", "c", rsm.Witness)
		close(gate)
		testkit.Must(t, <-done)
		c.wantAll("c")
	})
}

// keptTape is a tape that outlives its node.
type keptTape struct {
	*tape
	index uint64
}

func (f *keptTape) AppliedIndex() uint64 { return f.index }

func TestAFormerWitnessReplacesWhateverItsFSMHolds(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := &witnessed{t: t}
		var foreign bool
		c.Cluster = rsmtest.Open(t, 3, func(cfg rsm.Config) (*rsm.Node, *tape, error) {
			fsm := &keptTape{tape: &tape{}}
			if cfg.Witness = cfg.ID == "c"; foreign {
				fsm.data, fsm.index = []byte("of another log"), 1000
			}
			node, err := rsm.Open(cfg, fsm)
			return node, fsm.tape, err
		})
		c.write("a", 5, 10)
		foreign = true
		c.Restart("c")
		c.Settle()
		testkit.Must(t, c.change("a", "c", rsm.Voter))
		c.write("a", 5, 10)
		c.wantAll("c")
	})
}

func TestANodeWithoutAnFSMTakesNoFullMembersPlace(t *testing.T) {
	t.Parallel()
	var last rsm.Config
	withWitnesses(t, 3, "", func(cfg *rsm.Config) { last = *cfg }, func(t *testing.T, c *witnessed) {
		c.write("a", 3, 10)
		c.Restart("c")
		c.Stop("c")
		last.Witness = true
		_, err := rsm.Open(last, nil)
		wantCause(t, err, nil, "has no FSM, but its cluster has it as a full member")

		c.Wipe("c")
		c.bare["c"] = true
		c.Restart("c")
		time.Sleep(10 * time.Second)
		st := c.Node("c").Status()
		if wantCause(t, st.Problem, nil, "has no FSM"); st.Ready || c.Node("a").Status().Spare != 0 {
			t.Errorf("it counts as a member: %+v", st)
		}
		testkit.Must(t, c.Node("a").ChangeMembers(t.Context(), rsm.MemberChange{ID: "c", Role: rsm.Witness}))
		c.Settle()
		c.wantRole("a", "c", rsm.Witness)
	})
}
