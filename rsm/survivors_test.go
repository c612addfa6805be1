package rsm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func (v *virtual) dirs(ids ...string) (dirs []string) {
	for _, id := range ids {
		dirs = append(dirs, v.configs[id].Dir)
	}
	return dirs
}

func copyOf(t *testing.T, dir string) string {
	t.Helper()
	to := filepath.Join(t.TempDir(), "copy")
	testkit.Must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

// wantRecovered checks the commands and the account, with the directories in both orders.
func wantRecovered(t *testing.T, dirs []string, commands string, says ...string) (r Recovery) {
	t.Helper()
	want := &journal{}
	for i, cmd := range strings.Fields(commands) {
		want.Apply(uint64(i+1), []byte(cmd))
	}
	for range 2 {
		before := contents(t, dirs[0])
		got := &journal{}
		var backup bytes.Buffer
		found, account, err := RecoverBest(dirs, got, &backup)
		r = found
		testkit.Must(t, err)
		info, err := VerifyBackup(&backup)
		if testkit.Must(t, err); imageOf(t, got) != imageOf(t, want) || info.Index != r.Index {
			t.Errorf("it recovered %q up to index %d, and not %q:\n%s", imageOf(t, got), info.Index, commands, account)
		}
		for _, text := range says {
			if !strings.Contains(account, text) {
				t.Errorf("the account lacks %q:\n%s", text, account)
			}
		}
		if !maps.Equal(before, contents(t, dirs[0])) {
			t.Errorf("%s was changed", dirs[0])
		}
		slices.Reverse(dirs)
	}
	return r
}

func imageOf(t *testing.T, fsm FSM) string {
	t.Helper()
	var image strings.Builder
	view, err := fsm.Snapshot()
	testkit.Must(t, err)
	_, err = view.WriteTo(&image)
	testkit.Must(t, err)
	return image.String()
}

func (v *virtual) proposeEach(commands string) {
	for cmd := range strings.FieldsSeq(commands) {
		v.propose("a", cmd)
	}
	time.Sleep(time.Second) // in which all that run store the decisions
}

// voteAlone has a coordinator that reaches no quorum vote for commands.
func (v *virtual) voteAlone(id, commands string) {
	for cmd := range strings.FieldsSeq(commands) {
		ctx, cancel := context.WithTimeout(v.t.Context(), 20*time.Millisecond)
		_, err := v.nodes[id].Propose(ctx, []byte(cmd))
		cancel()
		wantError(v.t, err, "", ErrOutcomeUnknown)
	}
}

func damageSnapshot(t *testing.T, dir string) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*.snap"))
	if err != nil || len(files) != 1 {
		t.Fatalf("the snapshots are %q: %v", files, err)
	}
	testkit.Must(t, os.Truncate(files[0], 10))
}

func TestRecoverBestPoolsOldCopiesAndDamagedDirectories(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.proposeEach("1 2")
		testkit.Must(t, v.nodes["c"].Snapshot(t.Context()))
		v.stop("c")
		old := copyOf(t, v.configs["c"].Dir)
		v.start("c")
		v.proposeEach("3")
		testkit.Must(t, v.nodes["b"].Snapshot(t.Context()))
		v.read("c") // so that its log reaches that snapshot's slot
		v.stop("c")
		v.proposeEach("4 5")
		v.stop("a", "b")
		b, c := v.configs["b"].Dir, v.configs["c"].Dir

		if r := wantRecovered(t, []string{old, b, c}, "1 2 3 4 5", "Took the snapshot of "+b, "Needed no decided slot from "+old); r.ID != "b" || r.Confirmed != 5 {
			t.Errorf("it recovered %+v", r)
		}
		// Now b has no state, and c lacks the end of the log.
		damageSnapshot(t, b)
		wantRecovered(t, []string{b, c}, "1 2 3 4 5", "Left out the snapshot of "+b, "Took the snapshot of "+c, "Took decided slots from "+b)
		wantRecovered(t, []string{b, old}, "1 2", "Lost slots")
		_, _, err := RecoverBest([]string{b}, &journal{}, io.Discard)
		wantError(t, err, "no directory has a snapshot", ErrDamaged)

		testkit.Must(t, os.WriteFile(filepath.Join(b, "heardof.db"), bytes.Repeat([]byte("rot"), 1<<14), 0o600))
		wantRecovered(t, []string{b, c}, "1 2 3", "Left out "+b)
	})
}

func TestRecoverBestTakesADamagedSlotFromAnother(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.proposeEach("1 2")
		v.stop("c")
		v.proposeEach("3")
		v.stop("a", "b")
		store, err := storage.Open(v.configs["a"].Dir)
		testkit.Must(t, err)
		stored, err := store.Load()
		testkit.Must(t, err)
		batches, err := store.Decisions(1, 100, 1<<20)
		testkit.Must(t, err)
		first := batches[slices.IndexFunc(batches, func(b log.Batch) bool { return len(b.Data) > 0 })]
		first.Data[len(first.Data)-1]++
		testkit.Must(t, errors.Join(store.Write(&log.Write{Number: stored.Writes + 1, Batches: []log.Batch{first}}), store.Close()))

		_, err = Recover(v.configs["a"].Dir, &journal{}, io.Discard)
		wantError(t, err, "digest", ErrDamaged)
		wantRecovered(t, v.dirs("a", "c"), "1 2 3")
	})
}

func TestRecoverBestTakesTheLogAndTheVotesOfAWitness(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.configs["c"].Witness, v.configs["c"].WitnessLogBytes = true, 20_000
		inner, err := storage.Open(v.configs["c"].Dir)
		testkit.Must(t, err)
		// The copy is what a kill would leave: a vote for the last command, and no decision.
		killed := filepath.Join(t.TempDir(), "killed")
		v.configs["c"].Store = &copyingStore{Store: inner, copy: func() error { return os.CopyFS(killed, os.DirFS(v.configs["c"].Dir)) }}
		v.up()
		v.proposeEach("1 2")
		v.stop("b")
		v.proposeEach("3 4")
		v.propose("a", "copy now")
		v.stop("a", "c")

		state := &journal{}
		r, account, err := RecoverBest([]string{v.configs["b"].Dir, killed}, state, io.Discard)
		if testkit.Must(t, err); r.ID != "c" || r.Confirmed != 4 || r.Index != 5 || !strings.Contains(imageOf(t, state), "copy now") {
			t.Errorf("it recovered %+v and %q:\n%s", r, imageOf(t, state), account)
		}
		_, _, err = RecoverBest([]string{killed}, &journal{}, io.Discard)
		wantError(t, err, "full member")
	})
}

func TestRecoverBestPrefersTheVotesOfALaterPhase(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.proposeEach("1")
		deposed := v.nodes["a"].Status().Coordinator
		v.cut(true, deposed)
		v.voteAlone(deposed, "stale staler")
		v.stop(deposed)
		time.Sleep(5 * time.Second)
		next := v.nodes[others(v.ids, deposed)[0]].Status().Coordinator
		v.cut(true, next)
		v.voteAlone(next, "2")
		v.stop(others(v.ids, deposed)...)

		idle := others(others(v.ids, deposed), next)[0]
		wantRecovered(t, v.dirs(deposed, next, idle), "1 2", "Took the votes of "+v.configs[next].Dir, "Others voted")
	})
}

func TestBestVotes(t *testing.T) {
	t.Parallel()
	// A digit is a vote for those commands, and 0 one for none.
	type voter struct {
		phase uint64
		votes string
	}
	for name, c := range map[string]struct {
		voters []voter
		want   string
	}{
		"the longest of those that agree":     {[]voter{{2, "1"}, {1, "123"}, {3, ""}}, "123"},
		"a later phase":                       {[]voter{{1, "123"}, {2, "14"}}, "14"},
		"one that a later phase agrees with":  {[]voter{{3, "1"}, {1, "12"}, {2, "456"}}, "12"},
		"commands before none":                {[]voter{{2, "00"}, {1, "1"}}, "1"},
		"the vote of most, in the same phase": {[]voter{{0, "12"}, {0, "3"}, {0, "3"}}, "3"},
	} {
		var voters []*survivor
		for _, v := range c.voters {
			s := &survivor{dir: v.votes, phase: v.phase}
			for _, digit := range v.votes {
				s.votes = append(s.votes, log.Commit{Bundles: make([]log.Bundle, digit-'0')})
			}
			voters = append(voters, s)
		}
		for range 2 {
			if best, _ := bestVotes(voters); best.dir != c.want {
				t.Errorf("%s: it took %q", name, best.dir)
			}
			slices.Reverse(voters)
		}
	}
}

func TestRecoverBestRefusesWhatMustNotBeMixedOrSkipped(t *testing.T) {
	t.Parallel()
	run := func(dir, commands string) (after string) {
		kept := t.TempDir()
		virtually(t, 1, lan, func(t *testing.T, v *virtual) {
			if dir != "" {
				testkit.Must(t, os.CopyFS(v.configs["a"].Dir, os.DirFS(dir)))
			}
			v.up()
			v.proposeEach(commands)
			_, _, err := RecoverBest(v.dirs("a"), &journal{}, io.Discard)
			wantError(t, err, "in use")
			v.stop("a")
			testkit.Must(t, os.CopyFS(kept, os.DirFS(v.configs["a"].Dir)))
		})
		return kept
	}
	first := run("", "1")
	second := run(first, "2")
	for cause, dirs := range map[string][]string{
		"belongs to cluster":         {first, run("", "1")},
		"decided different commands": {second, run(first, "other")},
		"typo":                       {first, filepath.Join(first, "typo")},
		"no directory":               nil,
	} {
		var backup bytes.Buffer
		_, _, err := RecoverBest(dirs, &journal{}, &backup)
		if wantError(t, err, cause); backup.Len() > 0 {
			t.Errorf("%s: it wrote a backup", cause)
		}
	}
	wantRecovered(t, []string{first, second}, "1 2")
}

func TestRecoverBestTakesCopiesFromBeforeChangesOfMembers(t *testing.T) {
	t.Parallel()
	virtually(t, 4, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.proposeEach("1")
		v.stop("c")
		voter := copyOf(t, v.configs["c"].Dir)
		v.start("c")
		v.proposeEach("2")
		v.stop("d")
		testkit.Must(t, v.nodes["a"].ChangeMembers(t.Context(), MemberChange{ID: "c", Role: Witness}, MemberChange{ID: "d", Role: Removed}))
		v.proposeEach("3")
		v.stop("a", "b", "c")
		wantRecovered(t, append(v.dirs("b", "c", "d"), voter), "1 2 3")
	})
}

func TestRecoverBestTakesNoStateFromADivergedOrUnusedDirectory(t *testing.T) {
	t.Parallel()
	virtually(t, 2, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.proposeEach("1")
		testkit.Must(t, v.nodes["a"].Snapshot(t.Context()))
		v.stop("a", "b")
		diverged, unused := v.configs["a"].Dir, t.TempDir()
		store, err := storage.Open(diverged)
		testkit.Must(t, err)
		stored, err := store.Load()
		testkit.Must(t, err)
		stored.Identity.Divergence = "its results differ"
		testkit.Must(t, errors.Join(store.Write(&log.Write{Number: stored.Writes + 1, Identity: &stored.Identity}), store.Close()))
		store, err = storage.Open(unused)
		testkit.Must(t, err)
		testkit.Must(t, store.Close())

		wantRecovered(t, append(v.dirs("a", "b"), unused), "1", "Left out the snapshot of "+diverged, "Left out "+unused)
	})
}
