package rsm

import (
	"errors"
	"io"
	"testing"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

func TestRecoverAndVerifyNameABatchThatMissesItsDigest(t *testing.T) {
	virtually(t, 1, lan, func(t *testing.T, v *virtual) {
		v.up()
		v.fill("a", 3, 1)
		v.stop("a")
		dir := v.configs["a"].Dir
		store, err := storage.Open(dir)
		must(t, err)
		stored, err := store.Load()
		must(t, err)
		last, err := store.Decisions(stored.Decided, 1, 1)
		must(t, err)
		last[0].Data[len(last[0].Data)-1]++
		must(t, errors.Join(store.Write(&log.Write{Number: stored.Writes + 1, Batches: last}), store.Close()))

		_, err = Recover(dir, &journal{}, io.Discard)
		wantError(t, err, "digest", ErrDamaged)
		report, err := storage.Verify(dir)
		must(t, err)
		wantError(t, errors.Join(report.Damage...), "digest", ErrDamaged)
	})
}
