package rsm

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
	"github.com/heardof/heardof/transport/gossip"
)

type gossipStarter func(gossip.Config) (*gossip.Gossip, error)

// network is the node's port, and what it knows of where others are. Only the
// loop changes the maps.
type network struct {
	transport *transport.Transport
	gossip    *gossip.Gossip
	seekers   sync.WaitGroup

	given    map[string]string   // by ID: from Config.Peers, or found at a Join address
	dialled  map[string][]string // what the transport was last told
	refusals map[string]error    // by ID or Join address: why the last handshake failed
}

func (n *Node) listen() (err error) {
	cfg := &n.cfg
	if cfg.Listener == nil {
		if cfg.Listener, err = net.Listen("tcp", cfg.Listen); err != nil {
			return err
		}
	}
	addr, tcp := cfg.Listener.Addr().(*net.TCPAddr)
	if tcp && !addr.IP.IsLoopback() && cfg.TLS == nil && cfg.Secret == nil && !cfg.Insecure {
		return fmt.Errorf("listening on %s would let anyone who reaches it read and change the data; set a Secret or TLS, or Insecure on a network that you trust", addr)
	}
	cfg.Advertise = cmp.Or(cfg.Advertise, cfg.Listener.Addr().String())
	return nil
}

func (n *Node) connect(st log.Status, startGossip gossipStarter) (err error) {
	cfg, w := &n.cfg, &n.network
	w.given, w.refusals = map[string]string{}, map[string]error{}
	maps.Copy(w.given, cfg.Peers)
	delete(w.given, cfg.ID)
	w.dialled = w.addresses(&st)
	w.transport = transport.New(transport.Config{
		Self: st.Self, Listener: cfg.Listener, Dial: cfg.Dial, Advertise: cfg.Advertise, Cluster: st.Cluster, Peers: w.dialled,
		TLS: cfg.TLS, Secret: cfg.Secret, Silence: 2 * cfg.FailureTimeout, Logger: cfg.Logger,
		Receive: n.inbox.receive, Down: n.inbox.down, Located: n.inbox.located,
		Refused: func(id string, err error) { n.inbox.post(func(l *loop) { l.noteRefusal(id, err) }) },
	})
	w.gossip, err = startGossip(gossip.Config{
		ID: cfg.ID, Priority: cfg.Priority, Peers: slices.Sorted(maps.Keys(w.dialled)), Transport: w.transport,
		FailureTimeout: cfg.FailureTimeout, Hint: n.inbox.hint, Logger: cfg.Logger,
	})
	for _, addr := range cfg.Join {
		w.seekers.Go(func() { n.seek(addr) })
	}
	return err
}

func (n *Node) disconnect() error {
	w := &n.network
	w.seekers.Wait()
	var errs []error
	if w.gossip != nil {
		errs = append(errs, w.gossip.Close())
	}
	if w.transport != nil {
		errs = append(errs, w.transport.Close())
	} else if n.cfg.Listener != nil {
		errs = append(errs, n.cfg.Listener.Close())
	}
	return errors.Join(errs...)
}

// seek finds out who is at a Join address.
func (n *Node) seek(addr string) {
	for {
		id, err := n.network.transport.Discover(n.ctx, addr)
		if err == nil || transport.IsRefusal(err) {
			n.inbox.post(func(l *loop) {
				if err == nil && l.network.given[id] == "" {
					l.network.given[id] = addr
				}
				l.noteRefusal(addr, err)
			})
		}
		if err == nil {
			return
		}
		select {
		case <-time.After(n.cfg.FailureTimeout / 2):
		case <-n.ctx.Done():
			return
		}
	}
}

func (l *loop) noteRefusal(by string, err error) {
	if l.network.refusals[by] = err; err == nil {
		delete(l.network.refusals, by)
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
	alone := st.Member && len(st.Peers) == 0
	if !alone && !slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return p.Linked }) {
		for id, addr := range w.given {
			add(id, addr)
		}
	}
	return all
}

// rewire points the network at the replica's peers.
func (l *loop) rewire(st *log.Status) {
	w := &l.network
	if st.Cluster.IsZero() {
		for _, id := range slices.Sorted(maps.Keys(w.given)) {
			l.replica.Introduce(id)
		}
	} else {
		w.transport.SetCluster(st.Cluster)
	}
	if next := w.addresses(st); !maps.EqualFunc(next, w.dialled, slices.Equal) {
		w.dialled = next
		w.transport.SetPeers(next)
		w.gossip.SetPeers(slices.Sorted(maps.Keys(next)))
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
