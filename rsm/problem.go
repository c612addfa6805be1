package rsm

import (
	"cmp"
	"fmt"
	"time"

	"github.com/heardof/heardof/log"
)

// obstacleTimeouts is how many failure timeouts an obstacle lasts before it is
// reported. Most pass sooner, as when nodes start a moment apart.
const obstacleTimeouts = 4

// problems are what keeps a node from going on.
type problems struct {
	// refusal fails calls at once, as nothing but an operator can end it.
	refusal error
	// stateless is ErrWitness while that fails the calls which need the state.
	stateless error
	// An obstacle may pass by itself, so calls wait. since is zero without one.
	since time.Time
	// reached is the furthest stage since the obstacle began.
	reached stage
}

// stage is how far a node has come towards its cluster. Each stage has obstacles of its own,
// which get their full time: otherwise a long wait at one would report the next at once.
type stage uint8

const (
	stageSearching stage = iota
	stageForming         // a Join address leads to a founder that has no cluster yet
	stageFound           // it leads to a member
	stageKnown           // the node has its cluster
)

func (l *loop) stage(st *log.Status) stage {
	switch {
	case !st.Cluster.IsZero():
		return stageKnown
	case !l.network.found.IsZero():
		return stageFound
	case l.network.awaitsFounders():
		return stageForming
	}
	return stageSearching
}

// forState returns why calls that need the state fail at once, or nil.
func (p *problems) forState() error { return cmp.Or(p.stateless, p.refusal) }

// problem returns what to report, and notes whether calls are to fail with it.
func (l *loop) problem(st *log.Status) error {
	p, obstacle, standby := &l.problems, st.Obstacle, l.awaitsAdding(st)
	// A standby needs none of those who have refused it so far.
	if p.refusal = st.Problem; st.Cluster.IsZero() && standby == nil {
		p.refusal = cmp.Or(p.refusal, l.network.refusal())
		if p.refusal != nil && l.cfg.Cluster != "" {
			p.refusal = fmt.Errorf("this node is pinned to cluster %s: %w", l.cfg.Cluster, p.refusal)
		}
		obstacle = cmp.Or(obstacle, l.network.obstacle())
	} else if st.Spare < 0 {
		obstacle = cmp.Or(obstacle, l.network.misplaced)
	}
	obstacle = cmp.Or(standby, obstacle)
	switch now := l.stage(st); {
	case obstacle == nil:
		p.since = time.Time{}
	case p.since.IsZero() || now > p.reached:
		p.since, p.reached = time.Now(), now
	}
	patience := obstacleTimeouts * l.cfg.FailureTimeout
	if p.reached == stageForming {
		patience += redialTime // a sole founder waits that long, however short the timeout is
	}
	if p.refusal != nil || obstacle == nil || time.Since(p.since) < patience {
		return p.refusal
	}
	if l.repair.scouting {
		return fmt.Errorf("%w; %w", l.repair.damage, obstacle)
	}
	return obstacle
}
