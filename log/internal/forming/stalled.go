package forming

import (
	"slices"

	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

const (
	// greetTicks is how often a watched replica repeats its greeting. One that starts later greets it in turn.
	greetTicks = timing.WatchedIdleTicks
	// standbyTicks is how long a watched standby looks for a cluster that has a place for it.
	standbyTicks = 4 * greetTicks
)

// Stalled reports whether greeting again is of no use: each node that the replica turns to is
// disconnected or has been heard, and some founder is missing or disagrees.
func (f *Forming) Stalled() bool {
	if !f.founding && f.cfg.Mode == Standby && f.peers.Now() >= f.connectedAt+standbyTicks {
		return true
	}
	stalled := !f.founding
	for i, id := range f.ids {
		switch {
		case id == f.ownID():
		case f.peers.Absent(id):
			stalled = true
		case !f.founding || f.founders[i].incarnation == 0:
			return false
		default:
			stalled = stalled || f.founders[i].problem != nil
		}
	}
	return stalled
}

// Disconnected forgets a founder whose host a watched replica has lost.
func (f *Forming) Disconnected(id string) {
	for i := range f.founders {
		if f.peers.Watched() && f.ids[i] == id && f.founders[i].incarnation != 0 {
			f.founders[i], f.out.Changed = founder{}, true
			f.greet(id) // the report may be older than its greeting, which it would not repeat in its sleep
		}
	}
}

// Connected has the replica look anew, as a host is back.
func (f *Forming) Connected(id string) {
	f.connectedAt = f.peers.Now()
	if slices.Contains(f.ids, id) {
		f.greet(id)
	}
}

// Answer greets a founder back if this replica sleeps or is about to, and so would not otherwise. The
// answer says so, and gets none in turn.
func (f *Forming) Answer(id string, m *wire.Message) {
	if f.peers.Watched() && f.founding && m.Phase != uint64(peers.Asleep) && f.Stalled() {
		f.greetAs(id, peers.Asleep)
	}
}
