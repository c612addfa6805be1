package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
	"github.com/heardof/heardof/transport/gossip"
)

type gossipStarter func(gossip.Config) (*gossip.Gossip, error)

// carrier is a lone node's transport, or a group's share of its host's.
type carrier interface {
	Send(to string, m *log.Message)
	Flush()
	SetClaim(log.Claim)
	SetPeers(addrs map[string][]string)
	DiscoverClaim(ctx context.Context, addr string) (log.Claim, error)
	Close() error
}

// network is the node's port, and what it knows of where others are. Only the
// loop changes its fields once the node is open.
type network struct {
	transport  carrier
	gossip     *gossip.Gossip // nil on a host, which has one for all its groups
	ranked     *lostHosts     // what a group's hint was made from; nil if it is due
	advertised string
	// misplaced, unless nil, says that the listener is on loopback by mistake.
	misplaced error
	// ownListener says that the node made the listener, from Config.Listen.
	ownListener bool
	// certificate holds nil for a node without one. The transport's checks replace it.
	certificate *atomic.Pointer[certificateCheck]

	seekers []*seeker
	seeking sync.WaitGroup
	// settled says that the replica has a cluster.
	settled atomic.Bool
	// found is the cluster that the node is pinned to, or that a Join address has led to. The transport is bound
	// to it, so that no other cluster that dials this address can capture the node.
	found log.ClusterID

	given    map[string]string   // by ID: from Config.Peers, or found at a Join address
	dialled  map[string][]string // what the transport was last told
	refusals map[string]error    // by ID or Join address: why the last handshake failed
	held     map[string]hold     // the same, for refusals that pass when another node gives up the ID
	sought   map[string]bool     // the IDs in given that were found at a Join address
}

// hold is a run of refusals because another node holds this node's ID.
type hold struct {
	err         error
	first, last time.Time
}

// plan works out whom the node is to dial, and returns what it is to say of itself.
func (n *Node) plan(replica *log.Replica) log.Claim {
	cfg, w, st, claim := &n.cfg, &n.network, replica.Status(), replica.Claim()
	pin, _ := cfg.pin() // validate has checked it
	w.found = pin
	w.given, w.refusals = map[string]string{}, map[string]error{}
	w.held, w.sought, w.advertised = map[string]hold{}, map[string]bool{}, cfg.Advertise
	w.settled.Store(!st.Cluster.IsZero())
	maps.Copy(w.given, cfg.Peers)
	delete(w.given, cfg.ID)
	w.dialled = w.addresses(&st)
	claim.Cluster = cmp.Or(claim.Cluster, pin)
	return claim
}

func (n *Node) connect(replica *log.Replica, startGossip gossipStarter) (err error) {
	cfg, w, claim := &n.cfg, &n.network, n.plan(replica)
	n.checkPlacement()
	port := transport.New(cfg.secured(transport.Config{
		Self: claim.Member, Session: claim.Session, Cluster: claim.Cluster, Founders: claim.Founders,
		Listener: cfg.Listener, Dial: cfg.Dial, Advertise: cfg.Advertise, Peers: w.dialled,
		Silence: 2 * cfg.FailureTimeout, Logger: cfg.Logger, CertificateChecked: w.noteCertificate,
		Receive: n.inbox.Receive, Down: n.inbox.Down, Located: n.inbox.Located, Arriving: n.inbox.Arriving,
		Contest: n.inbox.Contest, Rejected: n.inbox.Rejected, Foreign: n.inbox.Foreign, Refused: n.inbox.Refused,
	}))
	w.transport = port
	w.gossip, err = startGossip(gossip.Config{
		ID: cfg.ID, Priority: cfg.Priority, Peers: slices.Sorted(maps.Keys(w.dialled)), Transport: port,
		FailureTimeout: cfg.FailureTimeout, Hint: n.inbox.hint, Logger: cfg.Logger,
	})
	n.startSeekers()
	return err
}

// checkPlacement only warns: a proxy on this host may forward to the listener.
func (n *Node) checkPlacement() {
	cfg, w := &n.cfg, &n.network
	if !w.ownListener {
		return
	}
	resolve := net.DefaultResolver.LookupIPAddr
	if cfg.Dial != nil {
		// What a name means is up to Dial.
		resolve = func(context.Context, string) ([]net.IPAddr, error) { return nil, errors.ErrUnsupported }
	}
	others := slices.Concat(append(slices.Collect(maps.Values(w.dialled)), cfg.Join)...)
	if w.misplaced = misplacement(cfg.Listen, cfg.Listener.Addr(), others, resolve); w.misplaced != nil {
		cfg.Logger.Warn("the listener is on loopback", "problem", w.misplaced)
	}
}

func (n *Node) disconnect() error {
	w := &n.network
	w.seeking.Wait()
	var errs []error
	if w.gossip != nil {
		errs = append(errs, w.gossip.Close())
	}
	if w.transport != nil {
		errs = append(errs, w.transport.Close())
	} else if n.cfg.Listener != nil && n.group == nil {
		errs = append(errs, n.cfg.Listener.Close())
	}
	return errors.Join(errs...)
}

// noteRefusal records the outcome of a handshake with an ID or a Join address.
func (l *loop) noteRefusal(by string, err error) {
	w := &l.network
	earlier := w.held[by]
	delete(w.refusals, by)
	delete(w.held, by)
	switch {
	case err == nil:
	case w.sought[by]:
		// Its address may lead to another node at each dial. The seeker meets
		// every refusal that matters.
	case errors.Is(err, transport.ErrHeld):
		// A node that has stopped keeps its ID for two failure timeouts at most. One
		// that keeps it much longer is running, and waiting will not help.
		now, long := time.Now(), 6*l.cfg.FailureTimeout
		if now.Sub(earlier.last) > long {
			earlier.first = now
		}
		if w.held[by] = (hold{err, earlier.first, now}); now.Sub(earlier.first) > long {
			w.refusals[by] = err
		}
	default:
		w.refusals[by] = err
	}
	l.publish()
}

// addresses returns whom to dial, and where. Those who were given but are no
// members are left alone, unless the node is in touch with nobody else.
func (w *network) addresses(st *log.Status) map[string][]string {
	all := map[string][]string{}
	add := func(id string, addrs ...string) {
		list := all[id]
		for _, addr := range addrs {
			if addr != "" && !slices.Contains(list, addr) {
				list = append(list, addr)
			}
		}
		all[id] = list
	}
	for _, p := range st.Peers {
		add(p.Member.ID, w.given[p.Member.ID], p.Addr)
	}
	for _, change := range st.Changes {
		for _, invited := range change.Invited {
			add(invited.Member.ID, invited.Addr)
		}
	}
	alone := st.Member && len(st.Peers) == 0
	if !alone && !slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return p.Linked }) {
		for id, addr := range w.given {
			add(id, addr)
		}
	}
	return all
}

// dialsJust reports whether addresses would return what is dialled already. It covers only the usual
// case, of a settled cluster whose members are where they were said to be, and allocates nothing.
func (w *network) dialsJust(st *log.Status) bool {
	linked := false
	for i, p := range st.Peers {
		id, list := p.Member.ID, w.dialled[p.Member.ID]
		if len(list) != 1 || list[0] != p.Addr || cmp.Or(w.given[id], p.Addr) != p.Addr || (i > 0 && st.Peers[i-1].Member.ID >= id) {
			return false
		}
		linked = linked || p.Linked
	}
	return linked && len(st.Changes) == 0 && len(st.Peers) == len(w.dialled)
}

// rewire points the network at the replica's peers.
func (l *loop) rewire(st *log.Status) {
	w := &l.network
	w.settle(!st.Cluster.IsZero())
	claim := l.replica.Claim()
	claim.Cluster = cmp.Or(claim.Cluster, w.found)
	w.transport.SetClaim(claim)
	if st.Cluster.IsZero() {
		for _, id := range slices.Sorted(maps.Keys(w.given)) {
			l.replica.Introduce(id)
		}
	}
	if w.dialsJust(st) {
		return
	}
	if next := w.addresses(st); !maps.EqualFunc(next, w.dialled, slices.Equal) {
		w.dialled = next
		w.transport.SetPeers(next)
		if w.ranked = nil; w.gossip != nil {
			w.gossip.SetPeers(slices.Sorted(maps.Keys(next)))
		}
	}
}

// refusal returns why a node that is no member yet was turned away, if it was.
func (w *network) refusal() error {
	if len(w.refusals) == 0 {
		return nil
	}
	first := slices.Min(slices.Collect(maps.Keys(w.refusals)))
	return fmt.Errorf("cannot connect to %s: %w", first, w.refusals[first])
}
