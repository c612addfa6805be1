// Package gossip ranks the live members of a cluster, as a hint for choosing a
// coordinator. It runs hashicorp/memberlist over the node's Transport.
//
// A hint may be late, wrong, or different on different nodes. Nothing may rely
// on it for safety.
package gossip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/heardof/heardof/transport"
)

// Config describes a Gossip. ID and Transport are required.
type Config struct {
	// ID is this node's, as the Transport presents it.
	ID string
	// Priority ranks this node. Higher is preferred.
	Priority int
	// Peers are the other members' IDs. The Transport knows their addresses.
	Peers []string
	// Transport carries the gossip. It serves one Gossip at a time.
	Transport *transport.Transport
	// FailureTimeout scales all timings. A death is noticed after about five
	// times as long, and a round trip must take less than one. Zero
	// means 500 ms.
	FailureTimeout time.Duration
	// Hint is given the live members, this one included, by falling priority
	// and then by ID. It is called during Start and on every change, one call at
	// a time. It may keep the slice. It must not block or call the Gossip.
	Hint func(ranked []string)
	// Logger receives memberlist's log at debug level. Nil discards it.
	Logger *slog.Logger
}

// Gossip is a running failure detector. Its methods are safe for concurrent use.
type Gossip struct {
	id        string
	transport *transport.Transport
	handler   *transport.Handler
	list      *memberlist.Memberlist
	ranking   *ranking
	logs      *logWriter
	rejoin    time.Duration

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	joiners map[string]joiner
}

// Start begins to gossip. It does not wait for peers.
func Start(cfg Config) (*Gossip, error) {
	switch {
	case cfg.ID == "":
		return nil, errors.New("gossip: ID is empty")
	case cfg.Transport == nil:
		return nil, errors.New("gossip: Transport is nil")
	case cfg.FailureTimeout == 0:
		cfg.FailureTimeout = defaultFailureTimeout
	case cfg.FailureTimeout < minFailureTimeout:
		return nil, fmt.Errorf("gossip: FailureTimeout is %v, below the minimum of %v", cfg.FailureTimeout, minFailureTimeout)
	}
	g := &Gossip{
		id: cfg.ID, transport: cfg.Transport, ranking: newRanking(cfg.ID, cfg.Hint),
		logs: &logWriter{logger: cfg.Logger}, rejoin: rejoinInterval(cfg.FailureTimeout),
		joiners: make(map[string]joiner),
	}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	w := newWire(g.ctx, cfg.Transport)

	conf := tuned(cfg.FailureTimeout)
	conf.Name = nodeName(cfg.ID)
	conf.Transport = w
	conf.Delegate = encodeMeta(cfg.Priority)
	conf.Events = g.ranking
	conf.Logger = g.logs.std()
	var err error
	if g.list, err = memberlist.Create(conf); err != nil {
		g.cancel()
		return nil, fmt.Errorf("gossip: %w", err)
	}
	g.handler = &transport.Handler{Packet: w.receivePacket, Stream: w.receiveStream, Connected: g.connected}
	cfg.Transport.Handle(transport.ServiceGossip, g.handler)
	g.SetPeers(cfg.Peers)
	return g, nil
}

// SetPeers replaces Config.Peers. Only they and this node appear in hints.
func (g *Gossip) SetPeers(ids []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return
	}
	peers := make(map[string]bool, len(ids))
	for _, id := range ids {
		if id != g.id {
			peers[id] = true
		}
	}
	g.ranking.setPeers(peers)
	for id, j := range g.joiners {
		if !peers[id] {
			j.stop()
			delete(g.joiners, id)
		}
	}
	for id := range peers {
		if _, ok := g.joiners[id]; !ok {
			g.joiners[id] = g.startJoiner(id)
		}
	}
}

// Close stops gossiping, without a farewell: peers find out as they would after
// a crash. Hint is not called once it has returned. It leaves the Transport
// open, and may be called more than once.
//
// memberlist offers no way to wait for its goroutines. Close unblocks them all,
// but they may take a moment longer to return.
func (g *Gossip) Close() error {
	g.ranking.close()
	g.mu.Lock()
	if g.ctx.Err() == nil {
		g.transport.Handle(transport.ServiceGossip, nil)
		g.cancel()
	}
	g.mu.Unlock()
	g.running.Wait()
	err := g.list.Shutdown()
	g.logs.close()
	if err != nil {
		return fmt.Errorf("gossip: %w", err)
	}
	return nil
}
