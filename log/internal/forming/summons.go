package forming

import (
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/wire"
)

// A standby that is started with a summons is a founder, and sends the summons with its greetings.
// Another standby that is named in it reports it, so that its runtime can start it with the same.
// None of this bears on the invariant: a summons only stands in for a founder's configuration.

// summoned takes the founders from a standby's summons.
func (cfg Config) summoned() Config {
	if cfg.Mode != Standby {
		cfg.Summons = nil
	}
	if cfg.Summons != nil {
		cfg.Founders = nil
		for _, a := range cfg.Summons.Addresses {
			cfg.Founders = append(cfg.Founders, a.Member.ID)
		}
		slices.Sort(cfg.Founders)
	}
	return cfg
}

// OnSummons takes in the summons that came with a greeting, if any.
func (f *Forming) OnSummons(s *wire.Invitation) {
	if s == nil || f.cfg.Mode != Standby || f.cfg.Summons != nil || len(s.Places) != 1 || len(s.Addresses) > members.MaxMembers {
		return
	}
	if slices.ContainsFunc(s.Addresses, func(a wire.Address) bool { return a.Member.ID == f.ownID() }) {
		f.summons, f.out.Changed = s, f.out.Changed || f.summons == nil
	}
}

// resign makes a summoned founder a plain standby again, unless it has pledged. It is for one
// whose fellow founder has a cluster already, which can then add it.
func (f *Forming) resign() {
	if f.cfg.Summons != nil && f.pledge().IsZero() {
		f.cfg.Summons, f.founding, f.out.Changed = nil, false, true
	}
}
