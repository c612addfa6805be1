package transport

import (
	"context"
	"sync/atomic"
)

// peer is the standing connections to and from one other member.
type peer struct {
	id   string
	addr atomic.Pointer[string]
	// ctx ends when the peer is removed or the Transport closes.
	ctx    context.Context
	cancel context.CancelFunc
	out    [standingLanes]*link
	in     [standingLanes]inlet
}

func (t *Transport) newPeer(id, addr string) *peer {
	p := &peer{id: id}
	p.addr.Store(&addr)
	p.ctx, p.cancel = context.WithCancel(t.ctx)
	for l := range standingLanes {
		p.out[l] = newLink(t, p, l)
		p.in[l].turn = make(chan struct{}, 1)
	}
	return p
}

func (p *peer) address() string { return *p.addr.Load() }

// move redials the peer if addr is new.
func (p *peer) move(addr string) {
	if *p.addr.Swap(&addr) == addr {
		return
	}
	for _, l := range p.out {
		l.restart()
	}
}
