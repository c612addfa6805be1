package rsm

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

func (v *virtual) found(through string, ids ...string) error {
	peers := map[string]string{}
	for _, id := range ids {
		peers[id] = v.configs[id].Advertise
	}
	return v.nodes[through].Found(testkit.Deadline(v.t), peers)
}

func TestFoundOnAnyOfTheStandbysFormsOneCluster(t *testing.T) {
	t.Parallel()
	for _, callers := range [][]string{{"c"}, {"a", "b"}, {"a", "b", "c"}} {
		virtually(t, 0, memnet.Link{}, func(t *testing.T, v *virtual) {
			v.standbys("a", "b", "c", "d")
			for _, id := range callers {
				testkit.Must(t, v.found(id, "a", "b", "c"))
			}
			for _, id := range []string{"a", "b", "c"} {
				testkit.Must(t, v.nodes[id].WaitReady(testkit.Deadline(t)))
				if by := v.nodes[id].Status().Recruiter; by != "" && !slices.Contains(callers, by) || by == "" && !slices.Contains(callers, id) {
					t.Errorf("%s was recruited by %q, and Found was called on %q", id, by, callers)
				}
			}
			if st := v.nodes["d"].Status(); st.Cluster != "" || st.Recruiter != "" {
				t.Errorf("a standby that was not named has %+v", st)
			}
			v.stop("d")
			v.propose("a", "x")
			v.stop("a", "b", "c")
			v.start("a", "b", "c")
			v.wantEverywhere("x")
			wantError(t, v.found("a", "a"), "belongs to a cluster", ErrRefused)
		})
	}
}

func TestFoundRefusesWhatCannotBeFounded(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.standbys("b")
		v.host("c")
		wantError(t, v.found("a", "a"), "no standby", ErrRefused)
		wantError(t, v.found("b", "c"), "missing from Peers", ErrRefused)
		wantError(t, v.nodes["b"].Found(t.Context(), map[string]string{"b": "nowhere"}), "not host:port", ErrRefused)
		testkit.Must(t, v.found("b", "b", "c"))
		testkit.Must(t, v.found("b", "b", "c"))
		wantError(t, v.found("b", "b"), "already", ErrRefused)
		v.stop("b")
	})
}

func TestAStandbyThatHasAgreedToAFoundingRefusesAnotherAfterARestart(t *testing.T) {
	t.Parallel()
	virtually(t, 0, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.standbys("a", "b")
		testkit.Must(t, v.found("b", "a", "b"))
		time.Sleep(200 * time.Millisecond) // they have met, and still wait to be dialled by a former cluster
		v.cut(true, "a")
		time.Sleep(250 * time.Millisecond) // each agrees, and does not learn that the other has
		v.stop("a", "b")
		v.start("a", "b")
		wantError(t, v.found("a", "a"), `of ["a" "b"] already`, ErrRefused)
		v.cut(false, "a")
		testkit.Must(t, v.found("a", "a", "b"))
		v.propose("a", "x")
		v.wantEverywhere("x")
	})
}

func TestAStandbyWhoseFellowFounderHasAClusterCanBeAddedToIt(t *testing.T) {
	t.Parallel()
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		v.propose("a", "x")
		v.standbys("b")
		testkit.Must(t, v.found("b", "a", "b"))
		v.change("a", v.as(NonVoter, "b"))
		v.wantEverywhere("x")
	})
}

func TestARemovedNodeStandsByIfToldToAndFoundsNothing(t *testing.T) {
	t.Parallel()
	for _, memory := range []bool{false, true} {
		virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
			v.start("a")
			cfg := v.host("b")
			if cfg.Standby, cfg.StandbyAfterRemoval = true, true; memory {
				cfg.Store = &storage.Memory{}
			}
			v.start("b")
			var want []string
			for _, remove := range []func() error{
				func() error { return v.nodes["a"].RemoveMember(t.Context(), "b") },
				func() error { return v.nodes["b"].RemoveMember(t.Context(), "b") },
				func() error { return v.nodes["b"].ChangeMembers(t.Context(), removal("b")) },
			} {
				v.change("a", v.as(Voter, "b"))
				v.propose("b", "in")
				testkit.Must(t, remove())
				v.propose("a", "out")
				want = append(want, "in", "out")
				time.Sleep(time.Second)
				wantError(t, v.found("b", "b"), "or has once", ErrRefused)
			}
			v.change("a", v.as(Voter, "b"))
			v.wantEverywhere(want...)
		})
	}
}

func TestReadBackupGivesTheStateWithoutTheKeys(t *testing.T) {
	t.Parallel()
	virtually(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		_, err := v.nodes["a"].ProposeOnce(t.Context(), "key", []byte("x"))
		testkit.Must(t, err)
		backup := v.backup("a")
		info, state, err := ReadBackup(bytes.NewReader(backup))
		testkit.Must(t, err)
		if got, err := io.ReadAll(state); err != nil || info.Index != 1 || string(bytes.TrimSpace(got)) != `["x"]` {
			t.Errorf("got %q at index %d (%v)", got, info.Index, err)
		}
		if _, state, err = ReadBackup(bytes.NewReader(backup[:len(backup)-1])); err == nil {
			_, err = io.ReadAll(state)
		}
		wantError(t, err, "cut short", ErrDamaged)
	})
}

func TestAStandbyFoundsAClusterFromABackup(t *testing.T) {
	t.Parallel()
	virtually(t, 0, memnet.Link{}, func(t *testing.T, v *virtual) {
		var backup bytes.Buffer
		testkit.Must(t, WriteBackup(&backup, 7, bytes.NewReader([]byte(`["x"]`))))
		_, err := RestoreBackup(v.host("a").Dir, bytes.NewReader(backup.Bytes()))
		testkit.Must(t, err)
		v.configs["a"].Standby = true
		v.start("a")
		testkit.Must(t, v.found("a", "a"))
		v.propose("a", "y")
		v.wantEverywhere("x", "y")
	})
}
