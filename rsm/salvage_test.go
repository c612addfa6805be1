package rsm

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func TestRecoverAndVerifyNameABatchThatMissesItsDigest(t *testing.T) {
	t.Parallel()
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.fill("a", 3, 1)
		v.stop("a")
		dir := v.configs["a"].Dir
		store, err := storage.Open(dir)
		testkit.Must(t, err)
		stored, err := store.Load()
		testkit.Must(t, err)
		last, err := store.Decisions(stored.Decided, 1, 1)
		testkit.Must(t, err)
		last[0].Data[len(last[0].Data)-1]++
		testkit.Must(t, errors.Join(store.Write(&log.Write{Number: stored.Writes + 1, Batches: last}), store.Close()))

		_, err = Recover(dir, &journal{}, io.Discard)
		wantError(t, err, "digest", ErrDamaged)
		report, err := storage.Verify(dir)
		testkit.Must(t, err)
		wantError(t, errors.Join(report.Damage...), "digest", ErrDamaged)
	})
}

func TestRecoverLeavesOutAVoteWhoseBatchMissesItsDigest(t *testing.T) {
	t.Parallel()
	virtually(t, 2, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.fill("a", 3, 1)
		id := v.nodes["a"].Status().Coordinator
		v.cut(true, id)
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := v.nodes[id].Propose(ctx, []byte("voted"))
		wantError(t, err, "", ErrOutcomeUnknown)
		v.stop("a", "b")

		dir := v.configs[id].Dir
		before, err := Recover(dir, &journal{}, io.Discard)
		testkit.Must(t, err)
		store, err := storage.Open(dir)
		testkit.Must(t, err)
		stored, err := store.Load()
		testkit.Must(t, err)
		voted := stored.Batches[len(stored.Batches)-1]
		voted.Data[len(voted.Data)-1]++
		testkit.Must(t, errors.Join(store.Write(&log.Write{Number: stored.Writes + 1, Batches: []log.Batch{voted}}), store.Close()))

		after, err := Recover(dir, &journal{}, io.Discard)
		if testkit.Must(t, err); before.Index != 4 || after.Index != 3 || after.Confirmed != 3 {
			t.Errorf("it recovered %+v before the damage, and %+v after", before, after)
		}
	})
}
