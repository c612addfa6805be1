package rsm

import (
	"context"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// Groups under an even load reach their snapshots together. Each takes a descriptor, buffers and, while it
// syncs, a thread, and Go ends a process that has 10,000 threads. So a host's groups take turns.
const (
	snapshotsAtOnce = 32
	// snapshotTurn is after how long a snapshot goes on without its turn, so that slow FSMs hold up no others for long.
	snapshotTurn = 2 * time.Second
)

// createSnapshot waits for a turn if the node is a group's. The caller calls done in any case.
func (l *loop) createSnapshot(ctx context.Context, order log.Snapshot) (_ storage.SnapshotWriter, done func(), err error) {
	done = func() {}
	if l.group != nil {
		turns := l.group.host.snapshotTurns
		select {
		case turns <- struct{}{}:
		case <-ctx.Done():
			return nil, done, ctx.Err()
		}
		giveBack := sync.OnceFunc(func() { <-turns })
		timer := time.AfterFunc(snapshotTurn, giveBack)
		done = func() {
			timer.Stop()
			giveBack()
		}
	}
	file, err := l.store.CreateSnapshot(order.Slot, order.Ledger)
	return file, done, err
}
