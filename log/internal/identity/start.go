package identity

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// TakeUp readies a stored record for a new start, or says why the directory may have
// none. Writes is how many the store has had.
func TakeUp(cfg Config, record wire.Identity, writes uint64) (wire.Identity, error) {
	switch {
	case record.Self.ID == "" && (cfg.ID == "" || cfg.Incarnation == 0):
		return record, errors.New("a new replica needs an ID and an incarnation")
	case record.Self.ID == "":
		record.Self, record.Past.Whole = members.Member{ID: cfg.ID, Incarnation: cfg.Incarnation}, true
		return record, nil
	case record.Self.ID != cfg.ID:
		return record, fmt.Errorf("it belongs to node %q, not to %q", record.Self.ID, cfg.ID)
	}
	if record.Removed && members.HasID(record.Latest, cfg.ID) { // the first release marked a replaced directory as removed
		record.Removed, record.Fate = false, standing.Displaced
	}
	if record.Fate == standing.Diverged {
		record.Divergence = record.Reason
	} else if record.Divergence != "" && !cfg.TolerateDivergence {
		record.Fate, record.Reason = standing.Diverged, record.Divergence
	}
	pledged := members.ClusterOf(record.Founding)
	overruled := (record.Fate == standing.Diverged && cfg.TolerateDivergence) || (record.Fate == standing.Split && cfg.Pin == pledged)
	switch {
	case !cfg.Pin.IsZero() && !pledged.IsZero() && cfg.Pin != pledged:
		return record, fmt.Errorf("it belongs to cluster %s, but the node is pinned to cluster %s", pledged, cfg.Pin)
	case record.Removed, record.Fate.Lasts() && !overruled:
		return record, ending(&record)
	case record.Fate.Renews() && cfg.Incarnation == 0:
		return record, errors.New("its votes no longer count, so it needs a new incarnation")
	case record.Fate.Renews():
		renew(&record, cfg.Incarnation)
	default:
		record.Past = record.Past.Ended(standing.Start{Session: record.Session, Writes: writes})
	}
	record.Fate, record.Reason = standing.Sound, ""
	return record, nil
}

// renew makes a directory whose votes no longer count a new one, which keeps its
// decisions and applies to replace its own member.
func renew(record *wire.Identity, fresh members.Incarnation) {
	record.Self.Incarnation, record.Past = fresh, standing.Past{Whole: true}
	record.Admitted, record.Renewed = false, true
	// It may have listened to other copies, and must not hold their votes against their originals.
	record.Contacts = slices.Clone(record.Contacts)
	for i, c := range record.Contacts {
		record.Contacts[i] = wire.Contact{Member: c.Member, Addr: c.Addr, Knows: c.Knows, MetaSession: c.MetaSession, Meta: c.Meta}
	}
}
