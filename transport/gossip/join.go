package gossip

import (
	"context"
	"time"
)

// joiner controls the goroutine that brings one peer back into the gossip,
// which memberlist does not do after a partition. Each peer has its own, so
// that one that hangs does not delay the others.
type joiner struct {
	wake chan struct{}
	stop context.CancelFunc
}

func (g *Gossip) startJoiner(id string) joiner {
	ctx, stop := context.WithCancel(g.ctx)
	j := joiner{wake: make(chan struct{}, 1), stop: stop}
	g.running.Go(func() {
		ticker := time.NewTicker(g.rejoin)
		defer ticker.Stop()
		g.join(id)
		for {
			select {
			case <-j.wake:
				g.join(id)
			case <-ticker.C:
				if !g.ranking.alive(id) {
					g.join(id)
				}
			case <-ctx.Done():
				return
			}
		}
	})
	return j
}

// connected joins even a peer that seems alive, as it may have restarted.
func (g *Gossip) connected(id string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	select {
	case g.joiners[id].wake <- struct{}{}:
	default:
	}
}

// join exchanges state with a peer twice. The first exchange shows each side
// what is wrongly believed of it (that it is dead, or has its old priority),
// and the second carries the refutation. memberlist logs the failures.
func (g *Gossip) join(id string) {
	target := []string{nodeName(id) + "/" + placeholder.String()}
	if _, err := g.list.Join(target); err == nil {
		_, _ = g.list.Join(target)
	}
}
