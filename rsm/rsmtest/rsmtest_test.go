package rsmtest_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type counters = rsmtest.Cluster[*rsm.Node, *counter]

func raise(t *testing.T, node *rsm.Node, times int) {
	t.Helper()
	for range times {
		_, err := node.Propose(testkit.Deadline(t), nil)
		testkit.Must(t, err)
	}
}

func expect(t *testing.T, c *counters, want int, ids ...string) {
	t.Helper()
	for _, id := range ids {
		got := 0
		if c.Read(id, func(state *counter) { got = state.n }); got != want {
			t.Fatalf("%s has %d, want %d", id, got, want)
		}
	}
}

func without(id string, ids ...string) []string {
	return slices.DeleteFunc(ids, func(other string) bool { return other == id })
}

func everyFault(t *testing.T, adjust func(*rsm.Config)) {
	c := rsmtest.New(t, 3, newCounter, adjust)
	for _, id := range []string{"a", "b", "c"} {
		if st := c.Node(id).Status(); !st.Ready || st.Spare != 1 {
			t.Fatalf("New left %+v", st)
		}
	}
	raise(t, c.Node("a"), 2)

	old := c.Settle()
	rest := without(old, "a", "b", "c")
	c.Partition(old)
	if now := c.Settle(rest...); now == old || c.Node(now).Status().Spare != 0 {
		t.Fatalf("%s was cut off, and %s coordinates", old, now)
	}
	raise(t, c.Node(rest[0]), 1)
	testkit.Must(t, c.Node(old).ReadStale(func() {
		if n := c.State(old).n; n > 2 {
			t.Errorf("a command has crossed the partition: %d", n)
		}
	}))
	c.Heal()
	c.Settle()
	expect(t, c, 3, "a", "b", "c")

	c.Stop("a", "b", "c")
	if _, err := c.Node("a").Propose(t.Context(), nil); !errors.Is(err, rsm.ErrClosed) {
		t.Fatal(err)
	}
	before := c.State("a")
	if c.Restart("a"); c.State("a") == before || c.Node("a").Status().Applied != 3 {
		t.Fatalf("after a restart: %+v", c.Node("a").Status())
	}
	c.Wipe("a")
	if c.Restart("a"); c.Node("a").Status().Applied != 0 {
		t.Fatalf("after a wipe: %+v", c.Node("a").Status())
	}
	c.Restart("b", "c")
	c.Add("d")
	c.Settle()
	expect(t, c, 3, "a", "b", "c", "d")
	if d := c.Node("b").Status().Members[3]; !d.Voter || d.Addr != c.Addr("d") {
		t.Fatalf("%+v, want a voter at %s", d, c.Addr("d"))
	}
	testkit.Must(t, c.Node("a").RemoveMember(testkit.Deadline(t), "b"))
	if c.Settle(); len(c.Node("d").Status().Members) != 3 {
		t.Fatal(c.Node("d").Status().Members)
	}
}

func TestEveryFault(t *testing.T) {
	for name, adjust := range map[string]func(*rsm.Config){
		"as it comes":    nil,
		"in directories": func(cfg *rsm.Config) { cfg.Store = nil },
		"with a secret":  func(cfg *rsm.Config) { cfg.Secret = []byte("kQ7vX2mP9xL4wR8tZ1nB") },
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { everyFault(t, adjust) }) })
	}
}

// A busy machine can change any status at any time, so this looks only at the states.
func TestAClusterInRealTime(t *testing.T) {
	c := rsmtest.New(t, 3, newCounter)
	c.Partition("a")
	raise(t, c.Node(c.Settle("b", "c")), 1)
	c.Heal()
	c.Restart("b")
	c.Settle()
	expect(t, c, 1, "a", "b", "c")
}

func TestPartitionsAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 5, newCounter)
		c.Partition("a", "b", "c")
		c.Settle("a", "b", "c")
		c.Partition("c")
		c.Add("f")
		for _, id := range []string{"a", "c", "d", "f"} {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			if _, err := c.Node(id).Propose(ctx, nil); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("%s: %v", id, err)
			}
			cancel()
		}
		c.Heal()
		c.Settle()
	})
}

func TestAClientInALoopRunsBesideRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newCounter)
		ctx, cancel := context.WithCancel(t.Context())
		acknowledged := make(chan int)
		go func() {
			n := 0
			for ctx.Err() == nil {
				_, err := c.Node("a").Propose(t.Context(), nil)
				if err != nil {
					t.Error(err)
					break
				}
				n++
			}
			acknowledged <- n
		}()
		time.Sleep(10 * time.Millisecond)
		c.Restart("b")
		c.Settle()
		cancel()
		expect(t, c, <-acknowledged, "a", "b", "c")
	})
}

// words is a typed FSM.
type words struct{ all []string }

func (w *words) Apply(_ uint64, word string) int { w.all = append(w.all, word); return len(w.all) }
func (w *words) Snapshot() (io.WriterTo, error) {
	return strings.NewReader(strings.Join(w.all, " ")), nil
}

func (w *words) Restore(r io.Reader) error {
	data, err := io.ReadAll(r)
	w.all = strings.Fields(string(data))
	return err
}

func TestATypedCluster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.NewTyped(t, 3, func() *words { return &words{} })
		if count, err := c.Node("a").Propose(t.Context(), "hello"); count != 1 || err != nil {
			t.Fatal(count, err)
		}
		c.Read("c", func(w *words) {
			if !slices.Equal(w.all, []string{"hello"}) {
				t.Error(w.all)
			}
		})
	})
}

// service opens its own node, and has a file beside it.
type service struct {
	node *rsm.Node
	file *os.File
}

func openService(cfg rsm.Config) (*service, error) {
	file, err := os.OpenFile(filepath.Join(cfg.Dir, "closes"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return nil, err
	}
	node, err := rsm.Open(cfg, newCounter())
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &service{node, file}, nil
}

func (s *service) Close() error {
	if s.node.Err() == nil {
		return errors.New("the node still runs")
	}
	_, err := s.file.WriteString("x")
	return errors.Join(err, s.file.Close())
}

func TestAServiceKeepsItsFilesUntilAWipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.Open(t, 3, func(cfg rsm.Config) (*rsm.Node, *service, error) {
			s, err := openService(cfg)
			if err != nil {
				return nil, nil, err
			}
			return s.node, s, nil
		})
		holds := func(want string) {
			t.Helper()
			if got, err := os.ReadFile(c.State("a").file.Name()); string(got) != want || err != nil {
				t.Fatalf("got %q and %v, want %q", got, err, want)
			}
		}
		c.Restart("a")
		c.Stop("a")
		c.Stop("a")
		holds("xx")
		c.Wipe("a")
		c.Restart("a")
		holds("")
	})
}

func TestAStandbyNodeWaitsToBeAdded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 2, newCounter)
		raise(t, c.Node("a"), 1)
		c.Add("s", func(cfg *rsm.Config) { cfg.Standby = true })
		time.Sleep(time.Minute)
		if c.Settle(); c.Node("s").Status().Cluster != "" {
			t.Fatal("it has joined by itself")
		}
		testkit.Must(t, c.Node("a").ChangeMembers(t.Context(), rsm.MemberChange{ID: "s", Addr: c.Addr("s"), Role: rsm.NonVoter}))
		if c.Settle(); !c.Node("s").Status().Ready {
			t.Fatal("Settle has not waited for it")
		}
		expect(t, c, 1, "s")
	})
}

func TestAClusterWithAWitnessSettles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 2, newCounter)
		c.Add("w", func(cfg *rsm.Config) { cfg.Standby = true })
		testkit.Must(t, c.Node("a").ChangeMembers(testkit.Deadline(t), rsm.MemberChange{ID: "w", Addr: c.Addr("w"), Role: rsm.Witness}))
		old := c.Settle()
		c.Stop(old)
		now := c.Settle()
		if now == old || now == "w" {
			t.Fatalf("%s coordinates after %s", now, old)
		}
		raise(t, c.Node(now), 1)
		c.Restart(old, "w")
		c.Settle()
		expect(t, c, 1, "a", "b")
	})
}
