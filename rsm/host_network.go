package rsm

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/mux"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
	"github.com/heardof/heardof/transport/gossip"
)

func (h *Host) connect(self log.Member) (err error) {
	cfg, peers := &h.cfg, map[string][]string{}
	for id, addr := range cfg.Peers {
		if id != cfg.ID {
			peers[id] = []string{addr}
		}
	}
	h.lost.Store(&lostHosts{})
	h.mux = mux.New(mux.Config{
		Transport: cfg.secured(transport.Config{
			Self: self, Listener: cfg.Listener, Dial: cfg.Dial, Advertise: cfg.Advertise,
			Peers: peers, Logger: cfg.Logger, CertificateChecked: h.noteCertificate,
		}),
		FailureTimeout: cfg.FailureTimeout, Link: h.noteLink, Screen: h.screen, Note: h.takeNote,
		Fatal: func(err error) { h.fail(fmt.Errorf("%w: %w", ErrDuplicate, err)) },
	})
	h.gossip, err = gossip.Start(gossip.Config{
		ID: cfg.ID, Peers: slices.Sorted(maps.Keys(peers)), Transport: h.mux.Transport(),
		FailureTimeout: cfg.FailureTimeout, Hint: h.noteLiving, Logger: cfg.Logger,
	})
	return err
}

// noteLink also has the gossip cover the hosts that only a group has led to.
func (h *Host) noteLink(id string, up bool) {
	h.greet(id, up)
	if <-h.connected; h.gossip == nil {
		return
	}
	var ids []string
	for _, host := range h.mux.Hosts() {
		ids = append(ids, host.ID)
	}
	h.gossip.SetPeers(ids)
}

// noteCertificate has every group publish a change, which one that sleeps would not.
func (h *Host) noteCertificate(expires time.Time, problem error) {
	old := h.certificate.Swap(&certificateCheck{expires, problem})
	if old != nil && (!old.expires.Equal(expires) || (old.problem == nil) != (problem == nil)) {
		for _, n := range h.nodes() {
			n.inbox.tell(newsCertificate, "", (*loop).publish)
		}
	}
}

// attach gives a group's node its share of the host's connections.
func (n *Node) attach(claim log.Claim) error {
	channel, err := n.group.host.mux.Attach(n.group.name, claim, &n.inbox)
	if err != nil {
		return err
	}
	n.network.transport = channel
	channel.SetPeers(n.network.dialled)
	return nil
}
