package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestVerifyReportsOnceEachBatchThatMissesItsDigest(t *testing.T) {
	dir, w := t.TempDir(), &log.Write{Number: 1, Retired: 2}
	// Slots 1 and 2 are retired, 3 and 4 only decided, and 5 and 6 open.
	for slot := uint64(1); slot <= 6; slot++ {
		b := log.Batch{Slot: slot, Value: sha256.Sum256([]byte("proposed")), Data: []byte("proposed")}
		if slot%2 == 1 {
			b.Data = []byte("changed")
		}
		if w.Batches = append(w.Batches, b); slot <= 4 {
			w.Decisions = append(w.Decisions, log.Decision{Slot: slot, Value: b.Value})
		}
	}
	b := openTiny(t, dir)
	testkit.Must(t, errors.Join(b.Write(w), b.Close()))
	r, err := Verify(dir)
	if testkit.Must(t, err); len(r.Damage) != 3 {
		t.Fatalf("it found %q", r.Damage)
	}
	for i, damage := range r.Damage {
		wantError(t, damage, ErrDamaged, databaseName, "digest", fmt.Sprint("slot ", 2*i+1))
	}
}
