package rsm

import (
	"context"
	"slices"

	"github.com/heardof/heardof/internal/balance"
	"github.com/heardof/heardof/log"
)

// office is what a group's node has last told the host's balancer.
type office struct {
	leads  bool
	takers []string
}

// reportOffice tells the balancer of a change in whether this node coordinates, or who else could.
func (n *Node) reportOffice(st *log.Status) {
	g := n.group
	if g == nil {
		return
	}
	var takers []string
	leads := st.Coordinator == n.cfg.ID
	if leads && st.Ready && len(st.Changes) == 0 {
		for _, p := range st.Peers {
			if p.Linked && !p.Mending && slices.Contains(st.Configuration.Places, log.Place{Member: p.Member, Role: log.Voter}) {
				takers = append(takers, p.Member.ID)
			}
		}
	}
	if leads == g.office.leads && slices.Equal(takers, g.office.takers) {
		return
	}
	g.office = office{leads, takers}
	p := &g.host.post
	p.mu.Lock()
	defer p.mu.Unlock()
	if leads {
		p.balancer.Lead(g.name, takers)
	} else {
		p.balancer.Follow(g.name)
	}
}

func (h *Host) handOver(handover balance.Handover) {
	if n := h.Node(handover.Group); n != nil {
		ctx, cancel := context.WithTimeout(h.ctx, balance.HandoverTicks*h.cfg.FailureTimeout)
		defer cancel()
		if err := n.call(ctx, log.Request{Kind: log.Transfer, Name: handover.To}, false).err; err != nil {
			n.cfg.Logger.Debug("a coordinator was not handed over", "to", handover.To, "error", err)
		}
	}
	h.post.update(func() { h.post.balancer.Ended(handover) })
}

// pinCoordinator keeps a voter's host from balancing away the group that an operator is handing to it.
func (n *Node) pinCoordinator(id string) {
	switch g := n.group; {
	case g == nil || memberNamed(n.Status().Members, id).Role != Voter:
	case id == n.cfg.ID:
		g.host.takeItem(id, item{Kind: itemPinned, Name: g.name})
	default:
		g.host.post.send(id, item{Kind: itemPinned, Name: g.name})
	}
}
