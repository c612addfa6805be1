package log

import "slices"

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
	storedAt  uint64            // when the contacts were last stored
	covered   uint64            // a slot that had been decided for some ticks by then
}

// Locate reports the address that a member has given for itself.
func (r *Replica) Locate(m Member, addr string) {
	if p := r.peer(m); p != nil {
		r.move(p, addr)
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
			r.sendRoster(p.Member)
		}
	}
	// Storing what peers have written is a write that they hear of in turn, so it
	// is done only until it covers the last decision.
	if o := &r.roster; r.now-o.storedAt >= rosterTicks && o.covered < r.decided {
		o.covered = min(r.decided, r.catchUp.lately())
		r.storeContacts()
	}
	if id := &r.identity; id.Removed && r.disk.passed(r.disk.identityGate) {
		r.fail("%w", id.removal())
	}
}

func (r *Replica) sendRoster(to Member) {
	id := &r.identity
	news := &Roster{Founding: id.Founding, Latest: id.Latest, Algorithms: r.cfg.OwnAlgorithms}
	news.Dismissed = r.peer(to) == nil && r.settled()
	for _, p := range r.peers {
		if p.addr != "" && id.Latest.has(p.Member) {
			news.Addresses = append(news.Addresses, Address{Member: p.Member, Addr: p.addr, Heard: r.alive(p)})
		}
	}
	r.tell(to, Message{Kind: KindRoster, Roster: news})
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

func (r *Replica) onRoster(from Member, news *Roster) {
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
		if p := r.peer(a.Member); p != nil && (p.addr == "" || (a.Heard && r.suspected(p))) {
			r.move(p, a.Addr)
		}
	}
	if news.Dismissed && news.Latest.Epoch == id.Latest.Epoch && id.Admitted && !r.member() && !id.Removed {
		id.Removed = true
		r.storeIdentity()
	}
}
