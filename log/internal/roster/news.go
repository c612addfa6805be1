package roster

import (
	"slices"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// Send sends the roster to a peer.
func (r *Roster) Send(to *peers.Peer) {
	to.Send(wire.Message{Kind: wire.KindRoster, Roster: r.news(to.Member())})
}

// Announce sends the roster to all peers.
func (r *Roster) Announce() {
	for _, p := range r.peers.All() {
		r.Send(p)
	}
}

// Introduction returns the roster for a node that may not know this replica yet.
func (r *Roster) Introduction(to members.Member) wire.Message {
	return wire.Message{Kind: wire.KindRoster, Roster: r.news(to), Past: r.peers.Past()}
}

func (r *Roster) news(to members.Member) *wire.Roster {
	news := &wire.Roster{Founding: r.identity.Founding(), Latest: r.identity.Latest(), Algorithms: r.cfg.OwnAlgorithms}
	news.Dismissed = r.peers.Find(to) == nil && r.Settled()
	for _, p := range r.peers.All() {
		if p.Addr() != "" && members.Has(news.Latest, p.Member()) {
			news.Addresses = append(news.Addresses, wire.Address{Member: p.Member(), Addr: p.Addr(), Heard: p.Heard()})
		}
	}
	r.tellMeta(news)
	return news
}

// Finding is what a roster says of this replica.
type Finding uint8

const (
	// Stays means that it does not end it.
	Stays Finding = iota
	// Removed means that an operator has taken its ID out of the cluster.
	Removed
	// Displaced means that another directory has its place.
	Displaced
)

// OnRoster takes in a valid roster.
func (r *Roster) OnRoster(from members.Member, news *wire.Roster) Finding {
	id := r.identity
	if r.peers.Epoch() == nil || !slices.Equal(news.Founding.Founders, id.Founding().Founders) {
		return Stays
	}
	if news.Latest.Epoch > id.Latest().Epoch {
		r.Learn(news.Latest)
	}
	if p := r.peers.Find(from); p != nil {
		p.Algorithms = news.Algorithms
	}
	r.learnMeta(r.peers.Find(from), news)
	for _, a := range news.Addresses {
		if p := r.peers.Find(a.Member); p != nil && (p.Addr() == "" || (a.Heard && p.CutOff())) && p.Move(a.Addr) {
			id.StoreContacts()
		}
	}
	switch vacant := !members.HasID(id.Latest(), r.peers.Self().ID); {
	case vacant && (r.Dismisses(news) || (id.Renewed() && !id.Admitted())):
		return Removed
	case r.Dismisses(news):
		return Displaced
	}
	return Stays
}

// Dismisses reports whether a roster tells this replica that it has lost its place.
func (r *Roster) Dismisses(news *wire.Roster) bool {
	return news.Dismissed && news.Latest.Epoch == r.identity.Latest().Epoch && r.identity.Admitted() && !r.identity.Member()
}

// MayAccuse reports whether a peer's word can cost this replica its votes. As a rule
// only a voter's can: a member without a vote may itself run on an old copy, as peers tell
// copies from originals by their votes.
func (r *Roster) MayAccuse(p *peers.Peer) bool {
	place := members.PlaceOf(r.identity.Latest(), p.ID())
	return place.Member == p.Member() && (members.Votes(place.Role) || len(r.latest.Voters) == 1)
}
