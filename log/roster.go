package log

import (
	"slices"

	"github.com/heardof/heardof/log/internal/standing"
)

// Replicas tell each other the latest configuration that they know to be
// decided, and where its members are. That is how one that is far behind, new
// or removed finds out whom to talk to. What it takes part in it still learns
// from the log alone.
//
// Addresses are not in the log, so that a cluster whose members have all moved
// needs no quorum to find itself.
type roster struct {
	// The members of the last epoch stay peers for a while, so that one that
	// was removed still learns what became of its proposals.
	former      Configuration
	formerUntil uint64
	// latest is Identity.Latest, with its algorithm.
	latest    *epoch
	strangers map[Member]string // where those who are no peers dialled in from
	cluster   ClusterID         // once it has been worked out
	unstored  bool              // the contacts have news for the store
	// split says that a second cluster has this one's founders, as seen at tick splitAt.
	split   error
	splitAt uint64
}

// Locate reports the address that a member has given for itself. It counts once
// a message has shown that it comes from the member, and not from a copy of its directory.
func (r *Replica) Locate(m Member, addr string) {
	if p := r.peer(m); p != nil {
		p.offered = offer{addr: addr}
		return
	}
	if r.roster.strangers == nil || len(r.roster.strangers) >= 2*MaxMembers {
		r.roster.strangers = map[Member]string{}
	}
	r.roster.strangers[m] = addr
}

func (r *Replica) move(p *peer, addr string) {
	if addr != "" && addr != p.addr {
		p.addr, r.out.Changed = addr, true
		r.storeContacts()
	}
}

// learn takes note of a decided configuration.
func (r *Replica) learn(c Configuration) {
	id := &r.identity
	if c.Epoch > id.Latest.Epoch {
		id.Latest, id.Admitted = c, id.Admitted || c.has(id.Self)
		r.roster.latest = nil
		defer r.storeIdentity()
	}
	if r.roster.latest == nil {
		var err error
		if r.roster.latest, err = r.newEpoch(id.Latest); err != nil {
			r.fail("the cluster runs %s: %w", id.Latest.Algorithm, err)
			return
		}
	}
	if r.epoch != nil {
		r.listPeers()
	}
}

// member reports whether this replica is in the latest configuration that it knows.
func (r *Replica) member() bool { return r.identity.Latest.has(r.identity.Self) }

func (r *Replica) tickRoster() {
	if r.roster.former.Epoch != 0 && r.now >= r.roster.formerUntil {
		r.roster.former = Configuration{}
		r.listPeers()
	}
	for _, p := range r.peers {
		behind := r.alive(p) && p.epoch < r.epoch.Epoch && r.now%firstRetry == 0
		if behind || r.now%rosterTicks == 1 {
			r.sendRoster(p)
		}
	}
	if id := &r.identity; id.Home != r.cfg.Home && !r.quiet() && r.election.coordinator != "" && r.member() {
		id.Home, r.roster.unstored = r.cfg.Home, true
	}
	if r.roster.unstored {
		r.storeContacts()
	}
}

func (r *Replica) sendRoster(to *peer) {
	r.send(to, Message{Kind: KindRoster, Roster: r.news(to.Member)})
}

// news returns the roster as a member or a stranger is to get it.
func (r *Replica) news(to Member) *Roster {
	id := &r.identity
	news := &Roster{Founding: id.Founding, Latest: id.Latest, Algorithms: r.cfg.OwnAlgorithms}
	news.Dismissed = r.peer(to) == nil && r.settled()
	for _, p := range r.peers {
		if p.addr != "" && id.Latest.has(p.Member) {
			news.Addresses = append(news.Addresses, Address{Member: p.Member, Addr: p.addr, Heard: p.direct.fresh(r.now)})
		}
	}
	return news
}

// settled reports whether a quorum of the latest voters has stored all that was
// decided before their epoch. Until then they may need those who have left.
func (r *Replica) settled() bool {
	e, count := r.roster.latest, 0
	for _, m := range e.voters {
		stable := r.disk.stable
		if m != r.identity.Self {
			p := r.peer(m)
			if p == nil {
				continue
			}
			stable = p.stable
		}
		if stable+1 >= e.From {
			count++
		}
	}
	return count >= e.quorum
}

func (r *Replica) onRoster(from Member, m *Message) {
	news := m.Roster
	if news == nil || !news.Latest.valid() {
		return
	}
	if r.forming != nil {
		r.meetCluster(from, news)
	}
	id := &r.identity
	if r.epoch == nil || !slices.Equal(news.Founding.Founders, id.Founding.Founders) {
		return
	}
	if news.Latest.Epoch > id.Latest.Epoch {
		r.learn(news.Latest)
	}
	if p := r.peer(from); p != nil {
		p.algorithms = news.Algorithms
	}
	for _, a := range news.Addresses {
		if p := r.peer(a.Member); p != nil && (p.addr == "" || (a.Heard && r.cutOff(p))) {
			r.move(p, a.Addr)
		}
	}
	switch vacant := id.Latest.place(r.cfg.ID).Role == 0; {
	case vacant && (r.dismisses(news) || (id.Renewed && !id.Admitted)):
		id.Removed = true
		r.storeIdentity()
	case r.dismisses(news):
		r.giveUpVotes(from, m, standing.Displaced)
	}
}

// dismisses reports whether a roster tells this replica that it has lost its place.
func (r *Replica) dismisses(news *Roster) bool {
	id := &r.identity
	return news.Dismissed && news.Latest.Epoch == id.Latest.Epoch && id.Admitted && !r.member()
}
