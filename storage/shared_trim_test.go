package storage

import (
	"errors"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestTheCompactedRecordsOfAQuietGroupGoAsOthersWrite(t *testing.T) {
	const slots, kept = 100, 3
	for _, restarts := range []int{0, 2} {
		dir := t.TempDir()
		s := openHost(t, quickDisk{}, dir, roomy)
		quiet := openGroup(t, s, "quiet")
		for slot := range uint64(slots) {
			testkit.Must(t, quiet.Write(decide(slot+1, noise(40<<10))))
		}
		testkit.Must(t, quiet.Write(&log.Write{Snapshot: &log.Snapshot{Slot: slots}, Compacted: slots - kept}))
		for range restarts {
			testkit.Must(t, s.Close())
			s = openHost(t, quickDisk{}, dir, roomy)
			quiet = openGroup(t, s, "quiet")
		}
		busy := openGroup(t, s, "busy")
		for slot := range uint64(slots) {
			testkit.Must(t, busy.Write(decide(slot+1, noise(40<<10))))
		}
		batches, err := quiet.Decisions(slots-kept+1, slots, 1<<30)
		if testkit.Must(t, errors.Join(err, s.Close())); len(batches) != kept {
			t.Errorf("%d slots are left", len(batches))
		}
		editDatabase(t, dir, func(tx *bbolt.Tx) error {
			if stats := recordsOf(tx, 1).Stats(); stats.LeafAlloc > (kept+1)*48<<10 {
				t.Errorf("after %d restarts, the quiet group still takes %d KiB", restarts, stats.LeafAlloc>>10)
			}
			return nil
		})
	}
}
