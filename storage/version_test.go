package storage

import (
	"bytes"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestTheDatabaseStaysAtVersionOneUntilAWriteNeedsMore(t *testing.T) {
	dir := t.TempDir()
	for i, step := range []struct {
		protocol uint16
		want     uint32
	}{{0, 1}, {2, 2}, {0, 2}} {
		b := openTiny(t, dir)
		testkit.Must(t, b.Write(&log.Write{Number: uint64(i + 1), Protocol: step.protocol}))
		testkit.Must(t, b.database.transact(false, func(tx *bbolt.Tx) error {
			if got := (tree{tx.Bucket(recordsBucket)}).get(key{kind: formatKind}.bytes()); !bytes.Equal(got, preamble(databaseMagic, step.want)) {
				t.Errorf("after write %d the preamble is %x, and should have version %d", i+1, got, step.want)
			}
			return nil
		}))
		testkit.Must(t, b.Close())
	}
}
