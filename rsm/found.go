package rsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/heardof/heardof/log"
)

// errSummoned ends the loop of a standby that is to be a founder. The next begins on the same store.
var errSummoned = errors.New("the node begins to found a cluster")

// Found makes a standby a founder, as if it had been opened with these [Config.Peers]. The other
// founders may be standbys too: each that hears of the founding takes part, with no call of its own.
// Found does not wait for them, and the cluster forms once all are up. If the node is restarted
// before that, call Found again.
//
// The error matches [ErrRefused] if the peers are invalid, or if the node is no standby, is pinned,
// has had a cluster, or is founding one with other IDs.
func (n *Node) Found(ctx context.Context, peers map[string]string) error {
	peers = maps.Clone(peers)
	done := make(chan error, 1)
	if !n.inbox.ask(func(l *loop) { done <- refused(l.summon(l.cfg.ID, peers)) }, ctx.Done()) && n.Err() == nil {
		return describe(ctx.Err(), "found a cluster")
	}
	select {
	case err := <-done:
		return describe(err, "found a cluster")
	case <-n.ctx.Done():
		return describe(n.Err(), "found a cluster")
	}
}

// summons is the founding that a standby takes part in. Only the loop touches it.
type summons struct {
	by    string            // the ID of the node on which Found was called
	peers map[string]string // nil if there is none, or it is over
}

// summon ends the loop so that the next is a founder's, or says why it will not.
func (l *loop) summon(by string, peers map[string]string) error {
	cfg := &l.cfg
	founder := Config{ID: cfg.ID, Peers: peers, Algorithm: cfg.Algorithm}
	if err := founder.checkAddresses(); err != nil {
		return err
	}
	if err := founder.checkFounder(); err != nil {
		return err
	}
	switch present := l.foundingWith(); {
	case !cfg.Standby:
		return errors.New("this node is no standby")
	case cfg.Cluster != "":
		return fmt.Errorf("this node is pinned to cluster %s", cfg.Cluster)
	case l.hadCluster || !l.replica.Status().Cluster.IsZero():
		return errors.New("this node belongs to a cluster, or has once")
	case present != nil && !slices.Equal(present, founder.founders()):
		return fmt.Errorf("this node is founding a cluster of %q already", present)
	case present == nil || l.summons.peers == nil:
		l.summons = summons{by, peers}
		l.abort(errSummoned)
	}
	return nil
}

// foundingWith returns the sorted IDs of the founding that the node takes part in, or nil.
// A directory that has agreed to one stays with it through a restart, which forgets the summons.
func (l *loop) foundingWith() (ids []string) {
	if l.life.Err() == nil && l.replica.Claim().Founders == 0 {
		return nil // it has begun none, or given it up
	}
	if l.summons.peers != nil {
		return slices.Sorted(maps.Keys(l.summons.peers))
	}
	for _, p := range l.replica.Status().Configuration.Places {
		ids = append(ids, p.Member.ID)
	}
	return slices.Sorted(slices.Values(ids))
}

// heedSummons follows another standby's Found, and forgets a founding that is over.
func (l *loop) heedSummons(st *log.Status) {
	switch s := st.Summons; {
	case !st.Cluster.IsZero():
		l.summons.peers = nil
	case s != nil && l.summons.peers == nil:
		peers := map[string]string{}
		for _, a := range s.Addresses {
			peers[a.Member.ID] = a.Addr
		}
		_ = l.summon(s.Places[0].Member.ID, peers) // the founders report this node as awaited
	}
}

// message returns the summons as the log passes it on, or nil.
func (s *summons) message() *log.Invitation {
	if s.peers == nil {
		return nil
	}
	m := &log.Invitation{Places: []log.Place{{Member: log.Member{ID: s.by}, Role: log.Voter}}}
	for _, id := range slices.Sorted(maps.Keys(s.peers)) {
		m.Addresses = append(m.Addresses, log.Address{Member: log.Member{ID: id}, Addr: s.peers[id]})
	}
	return m
}

// beginFounding returns the loop that follows errSummoned.
func (n *Node) beginFounding() (*loop, error) {
	stored, err := n.store.Load()
	if err != nil {
		return nil, err
	}
	clear(n.network.given)
	maps.Copy(n.network.given, n.summons.peers)
	delete(n.network.given, n.cfg.ID)
	return n.resume(stored, repair{})
}
