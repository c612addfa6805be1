package transport

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

// A host that vanishes closes nothing, so the lanes to it look healthy: an idle
// one for ever, and a busy one until it stalls. A checkup finds out sooner. It
// sends a probe on each lane, which any release answers with a receipt.
//
// A missing receipt alone proves little, as the link may be slow or Receive may
// be blocked. So lanes are closed only if a new handshake gets through while the
// packet lane, which never waits for Receive, stays mute. If that handshake finds
// a new start of the peer, it replaces all connections of the old one anyway.

var errDead = errors.New("the peer answers a new connection, but not this one")

// doubt asks for a checkup of the lanes to p.
func (p *peer) doubt() { signal(p.doubted) }

// runCheckups serves doubts until p is dropped.
func (t *Transport) runCheckups(p *peer) {
	for {
		select {
		case <-p.doubted:
			if !p.guest.Load() {
				t.checkup(p)
			}
		case <-p.ctx.Done():
			return
		}
	}
}

// probe is one lane under test, and its count of receipts when the test began.
type probe struct {
	*tie
	before uint64
}

func (c probe) answered() bool { return c.receipts.Load() != c.before }

// probes are the lanes of one checkup.
type probes []probe

// mute returns the lanes that are open and have not answered. It returns none
// once the packet lane has answered, and leaves the rest to stall by themselves.
func (all probes) mute() (mute probes) {
	for _, c := range all {
		switch {
		case c.answered() && c.lane == lanePacket:
			return nil
		case !c.answered() && c.ctx.Err() == nil:
			mute = append(mute, c)
		}
	}
	return mute
}

func (p *peer) probe() (all probes) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.ties {
		if !c.inbound && c.lane < standingLanes {
			all = append(all, probe{c, c.receipts.Load()})
			p.out[c.lane].probe()
		}
	}
	return all
}

func (t *Transport) checkup(p *peer) {
	all, began := p.probe(), time.Now()
	if len(all) == 0 || !sleep(p.ctx, t.timing.grace) || len(all.mute()) == 0 {
		return
	}
	took, reached := t.scout(p, all)
	// A reader that had just sent a receipt waits before it sends the next.
	if !reached || len(all.mute()) == 0 || !sleep(p.ctx, max(t.timing.receipt-time.Since(began), 0)+took+t.timing.grace) {
		return
	}
	for _, c := range all.mute() {
		c.end(errDead)
		p.out[c.lane].report(slog.LevelWarn, "dropped a dead connection", "addr", c.addr, "lane", c.lane.String())
	}
}

// scout dials p for as long as lanes are mute, and returns how long the handshake
// took that got through.
func (t *Transport) scout(p *peer, all probes) (took time.Duration, reached bool) {
	ctx, cancel := context.WithCancel(p.ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		for len(all.mute()) > 0 && sleep(ctx, t.timing.grace) {
			continue
		}
		cancel()
	})
	s := search{t: t, peer: p, lane: laneDiscover, keen: func() bool { return true }}
	for {
		if line, err := s.run(ctx); err == nil {
			line.release()
			return line.took, true
		}
		if !sleep(ctx, t.timing.lastPause) {
			return 0, false
		}
	}
}
