package rsm

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/heardof/heardof/internal/durable"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// These move stored data to and from peers that are catching up. A failure here
// puts nothing durable in doubt, so it is logged and tried again.

const (
	// transferBackoff is the longest pause, in failure timeouts. It is below
	// repairPatience, so that a repair does not count as stuck during one.
	transferBackoff = 32
	// loadAttempts is how often a read is tried before the peer is answered.
	loadAttempts = 4
)

// isShortage reports whether the process or the system has run out of something,
// which says nothing about the data that was to be read.
func isShortage(err error) bool {
	shortages := []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOBUFS, syscall.EAGAIN}
	return !errors.Is(err, ErrDamaged) && slices.ContainsFunc(shortages, func(s error) bool { return errors.Is(err, s) })
}

// load reads what the replica wants to send to a peer, or to mend itself with. What
// stays unreadable is reported as damaged, so that a new snapshot takes its place.
// After a shortage the peer only gets nothing, and asks again here or elsewhere.
func (l *loop) load(load *log.Load) {
	if l.life.Err() != nil {
		return
	}
	asked := *load
	var decisions []log.Batch
	var chunk []byte
	var err error
	for retry, attempt := l.newBackoff(transferBackoff), 1; ; attempt++ {
		if asked.Snapshot == nil {
			decisions, err = l.store.Decisions(asked.From, asked.Slots, asked.Bytes)
		} else {
			chunk, err = readChunk(l.store, asked)
		}
		// The replica never asks again for what its own store has failed to give it.
		persists := asked.For.ID == l.cfg.ID && isShortage(err)
		if err == nil || errors.Is(err, ErrDamaged) || (attempt >= loadAttempts && !persists) {
			break
		}
		l.cfg.Logger.Warn("stored data could not be read, and is tried again", "for", asked.For.ID, "error", err)
		if !sleep(l.life, retry.next()) {
			return
		}
	}
	if isShortage(err) {
		chunk, err = []byte{}, nil // a nil chunk would mean damage
	}
	l.report(func() {
		if err != nil {
			l.reporter.damage(err)
		}
		if asked.Snapshot != nil {
			l.replica.LoadedChunk(asked, chunk)
			return
		}
		// The replica can find damage that the store has not noticed, and only counts it.
		repairs := l.replica.Status().Counts.Repairs
		if l.replica.Loaded(asked, decisions, err != nil); err == nil && l.replica.Status().Counts.Repairs > repairs {
			l.reporter.damage(fmt.Errorf("%w: the commands of slot %d or a later one do not match their digest", ErrDamaged, asked.From))
		}
	})
}

func readChunk(store storage.Store, load log.Load) ([]byte, error) {
	file, err := store.OpenSnapshot(*load.Snapshot)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	chunk := make([]byte, load.Bytes)
	if n, err := file.ReadAt(chunk, load.Offset); n < len(chunk) {
		return nil, err
	}
	return chunk, nil
}

// fileTask is a snapshot to discard, or else a chunk to write.
type fileTask struct {
	discard *log.Snapshot
	chunk   log.Chunk
}

// incoming is the snapshot that a peer is sending.
type incoming struct {
	execute.Receiver
	retry backoff
}

func (l *loop) keepFile(t *fileTask) {
	incoming, retry := &l.incoming.Receiver, &l.incoming.retry
	incoming.Store = l.store
	if t.discard != nil {
		if err := l.store.RemoveSnapshot(*t.discard); err != nil {
			l.cfg.Logger.Warn("an old snapshot stays until the next start", "error", err)
		}
		return
	}
	c := t.chunk
	intact, err := incoming.Write(c)
	if intact {
		retry.reset()
	}
	if err != nil {
		incoming.Abort() // the log may need the room
		l.cfg.Logger.Error("a peer's snapshot could not be stored, and is fetched again", "error", err)
		// The replica starts no other transfer until it has heard of this chunk.
		pause := retry.next()
		l.workers.Go(func() {
			if sleep(l.life, pause) {
				l.report(func() { l.replica.Stored(log.Chunk{}, false) })
			}
		})
	} else if c.Data != nil {
		l.report(func() { l.replica.Stored(c, intact) })
	}
}

// openReceived opens a snapshot that a peer has sent. The log has moved past it, so
// the FSM can get nothing else first. It returns nil only if the loop has ended.
func (l *loop) openReceived(s log.Snapshot) storage.SnapshotReader {
	retry := l.newBackoff(transferBackoff)
	for attempt := 1; ; attempt++ {
		file, err := l.store.OpenSnapshot(s)
		if err == nil {
			return file
		}
		// An I/O error may pass, and counts as damage only if it does not.
		if errors.Is(err, ErrDamaged) && (!durable.IsUnreadable(err) || attempt >= loadAttempts) {
			l.stop(fmt.Errorf("restore the snapshot of slot %d: %w", s.Slot, err))
			return nil
		}
		l.cfg.Logger.Error("a peer's snapshot could not be opened, and is tried again", "error", err)
		if !sleep(l.life, retry.next()) {
			return nil
		}
	}
}
