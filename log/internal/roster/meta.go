package roster

import (
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// Each start of a member has metadata, which the log does not look into. A member sends its
// own in each roster. So that a newcomer also learns that of the members that are down, each
// roster has that of one of them too, in turn. All of them at once might not fit a message.

// MaxMeta is the length in bytes of the longest metadata.
const MaxMeta = 1024

// tellMeta adds metadata to a roster that has its addresses.
func (r *Roster) tellMeta(news *wire.Roster) {
	news.MetaSession, news.Meta = r.peers.Session(), r.cfg.Meta
	var absent []*wire.Address
	for i := range news.Addresses {
		a := &news.Addresses[i]
		if p := r.peers.Find(a.Member); p.Meta.Session != 0 && p.Suspected() {
			absent = append(absent, a)
		}
	}
	if len(absent) > 0 {
		a := absent[r.peers.Now()/newsTicks%uint64(len(absent))]
		meta := r.peers.Find(a.Member).Meta
		a.MetaSession, a.Meta = meta.Session, meta.Data
	}
}

// learnMeta takes the metadata from a roster. From is nil if its sender is no peer.
func (r *Roster) learnMeta(from *peers.Peer, news *wire.Roster) {
	switch {
	case from == nil:
	case news.MetaSession != 0:
		r.setMeta(from, peers.Meta{Session: news.MetaSession, Data: news.Meta})
	case from.Protocol() == 1: // otherwise an earlier release has passed the roster on, and dropped the fields
		r.setMeta(from, peers.Meta{Session: from.Holder()})
	}
	for _, a := range news.Addresses {
		if p := r.peers.Find(a.Member); p != nil && a.MetaSession > p.Meta.Session && !p.Alive() {
			r.setMeta(p, peers.Meta{Session: a.MetaSession, Data: a.Meta})
		}
	}
}

func (r *Roster) setMeta(p *peers.Peer, meta peers.Meta) {
	if len(meta.Data) > MaxMeta {
		meta.Data = ""
	}
	if meta != p.Meta {
		p.Meta, r.out.Changed = meta, true
		r.identity.StoreContacts()
	}
}
