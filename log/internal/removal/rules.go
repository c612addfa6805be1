package removal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/rounds"
)

// judge returns the member to remove now, if any, or else why one that has been silent for
// long enough stays.
func (r *Removal) judge(idle bool) (dead members.Member, hold string) {
	e, w, now := r.peers.Epoch(), &r.wait, r.peers.Now()
	var away []*peers.Peer
	// A witness coordinates only until it has handed over.
	if r.log.Leading() && r.roster.Latest().Number == e.Number && e.PlaceOf(r.peers.Self().ID).Role == members.Voter {
		away = r.away()
	}
	overdue := slices.ContainsFunc(away, func(p *peers.Peer) bool { return p.Silence() >= r.cfg.Ticks })
	if len(away) != 1 || away[0].Alive() {
		if *w = (wait{}); overdue {
			hold = fmt.Sprintf("several members are away at once: %q", ids(away))
		}
		return dead, hold
	}
	p := away[0]
	if w.member != p.Member() || w.epoch != e.Number || w.phase != r.log.Phase() {
		*w = wait{member: p.Member(), epoch: e.Number, phase: r.log.Phase(), since: now}
	}
	err := cmp.Or(r.signOfLife(p), r.objection(p))
	if err != nil || p.Silence() < now-w.since { // in the second case a heartbeat came, and the connection closed at once
		r.Interrupt()
	}
	switch unable := rounds.Everyone(len(e.Voters)) &^ r.peers.Able(e, idle) &^ seatOf(p); {
	case err != nil && overdue:
		hold = fmt.Sprintf("%q stays, as %v", p.ID(), err)
	case now-w.since < r.cfg.Ticks:
	case unable != 0: // which comes and goes under load, and so does not start the wait anew
		hold = fmt.Sprintf("%q stays, as %q cannot vote at present", p.ID(), e.IDs(unable))
	case w.confirmed.Len() == len(e.Configuration.Places)-2:
		dead = p.Member()
	}
	return dead, hold
}

// away returns the members, of any role, with which this replica is not in touch both ways.
func (r *Removal) away() (away []*peers.Peer) {
	for _, p := range r.peers.All() {
		if !p.Linked() && members.Has(r.peers.Epoch().Configuration, p.Member()) {
			away = append(away, p)
		}
	}
	return away
}

// signOfLife returns what speaks against p's place being abandoned, or nil.
func (r *Removal) signOfLife(p *peers.Peer) error {
	w := &r.wait
	hears := func(other *peers.Peer) bool {
		return other.Alive() && other.Epoch() == w.epoch && other.Beat().Hears&seatOf(p) != 0
	}
	switch {
	case r.roster.HasApplicant(p.ID()):
		return errors.New("a new directory is replacing it")
	case r.peers.Any(hears) || (w.heard && r.peers.Now()-w.heardAt <= hearsayTicks):
		return errors.New("another member still hears it")
	}
	return nil
}

// objection returns why the cluster would be worse off without p, or nil.
func (r *Removal) objection(p *peers.Peer) error {
	e := r.peers.Epoch()
	next := members.Without(e.Configuration, p.ID())
	switch voters := len(members.Voters(next)); {
	case !p.Seated():
		return nil
	case voters < r.cfg.MinVoters:
		return fmt.Errorf("%d voters would be left, and the least is %d", voters, r.cfg.MinVoters)
	case e.PlaceOf(p.ID()).Role == members.Voter && members.Count(next, members.Voter) == 1 && voters > 1:
		return errors.New("only one voter that holds the state would be left beside the witnesses")
	}
	after, err := r.cfg.Resolve.Epoch(next, r.peers.Self())
	if err != nil {
		return fmt.Errorf("the cluster could not run without it: %w", err)
	}
	if after.Quorum > e.Quorum {
		return fmt.Errorf("a quorum would grow from %d voters to %d", e.Quorum, after.Quorum)
	}
	return nil
}

// seatOf returns the set of p's seat, which is empty if it has none.
func seatOf(p *peers.Peer) rounds.Set {
	if p.Seated() {
		return rounds.Set(0).With(p.Seat())
	}
	return 0
}

func ids(all []*peers.Peer) (ids []string) {
	for _, p := range all {
		ids = append(ids, p.ID())
	}
	return ids
}
