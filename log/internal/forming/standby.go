package forming

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// Accept takes the cluster of a member that invites the replica, or returns why it will not.
// A replica that is to Join does neither, as it may be about to meet that cluster by itself.
func (f *Forming) Accept(news *wire.Roster) error {
	pledge, met, seed, pin := f.pledge(), members.ClusterOf(news.Founding), f.cfg.Seed, f.cfg.Pin
	switch {
	case f.cfg.Mode == Join || !members.Valid(members.First(news.Founding)):
	case f.cfg.Mode != Standby:
		return errors.New("it was not started as a standby")
	case !pin.IsZero() && pin != met:
		return fmt.Errorf("it is pinned to cluster %s", pin)
	case !pledge.IsZero() && pledge != met:
		return fmt.Errorf("its directory is pledged to cluster %s", pledge)
	case seed.Slot != 0 && seed.Sum != news.Founding.Seed:
		return errors.New("its directory was restored from a backup, which founds a new cluster")
	default:
		f.identity.Form(news.Founding)
	}
	return nil
}
