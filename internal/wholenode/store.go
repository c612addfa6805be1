package wholenode

import (
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

var (
	errCrashed = errors.New("the process has crashed")
	errFull    = errors.New("the disk is full for the moment")
)

// volume is a store in memory that can be copied at any moment.
type volume struct {
	storage.Memory
	mu     sync.Mutex
	writes []*log.Write
}

// Write implements [storage.Store].
func (v *volume) Write(w *log.Write) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	// The caller may reuse w itself, though not what its fields refer to.
	kept := *w
	v.writes = append(v.writes, &kept)
	return v.Memory.Write(w)
}

func (v *volume) clone() *volume {
	v.mu.Lock()
	defer v.mu.Unlock()
	c := new(volume)
	for _, w := range v.writes {
		check(c.Write(w))
	}
	if s := must(c.Load()).Snapshot; s.Slot != 0 {
		from, to := must(v.OpenSnapshot(s)), must(c.CreateSnapshot(s.Slot, s.Ledger))
		must(io.Copy(to, io.NewSectionReader(from, 0, s.Size)))
		must(to.Commit())
	}
	return c
}

// mount is one process's use of a volume. Its writes take time, can hang, and
// end when the process crashes.
type mount struct {
	*volume
	syncTime time.Duration
	// lostPlace is called at a write with which the directory stops being the member that it was.
	lostPlace func()
	placed    log.Member // zero while it is no member
	crashed   chan struct{}
	// shortages is how many more snapshot files find the disk full.
	shortages atomic.Int64

	mu   sync.Mutex
	hung chan struct{} // closed when the disk works again; nil while it works
}

// Write implements [storage.Store]. A crash loses an even-numbered write that is
// under way and keeps an odd-numbered one, though the node hears of neither.
func (m *mount) Write(w *log.Write) error {
	if hung := m.hanging(); hung != nil {
		select {
		case <-hung:
		case <-m.crashed:
		}
	}
	if closed(m.crashed) {
		return errCrashed
	}
	if m.syncTime > 0 {
		time.Sleep(m.syncTime)
	}
	if closed(m.crashed) {
		if w.Number%2 == 1 {
			return errors.Join(errCrashed, m.volume.Write(w))
		}
		return errCrashed
	}
	if w.Identity != nil {
		m.watchPlace(w.Identity)
	}
	return m.volume.Write(w)
}

// CreateSnapshot implements [storage.Store].
func (m *mount) CreateSnapshot(slot uint64, ledger []byte) (storage.SnapshotWriter, error) {
	switch left := m.shortages.Add(-1); {
	case left < 0:
		return m.volume.CreateSnapshot(slot, ledger)
	case left%2 == 0:
		return fullFile{must(m.volume.CreateSnapshot(slot, ledger))}, nil
	default:
		return nil, errFull
	}
}

type fullFile struct{ storage.SnapshotWriter }

// Commit implements [storage.SnapshotWriter].
func (f fullFile) Commit() (log.Snapshot, error) {
	f.Abort()
	return log.Snapshot{}, errFull
}

func (m *mount) watchPlace(id *log.Identity) {
	was := m.placed
	if m.placed = placeOf(id); was != (log.Member{}) && was != m.placed {
		m.lostPlace()
	}
}

func placeOf(id *log.Identity) log.Member {
	if slices.ContainsFunc(id.Latest.Places, func(p log.Place) bool { return p.Member == id.Self }) {
		return id.Self
	}
	return log.Member{}
}

func (m *mount) hanging() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.hung
}

func (m *mount) hang() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hung = make(chan struct{})
}

func (m *mount) release() {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.hung)
	m.hung = nil
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
