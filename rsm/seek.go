package rsm

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// hastyLook bounds a look that is taken beside one that hangs. It is what the
// transport allows for connecting to an IP.
const hastyLook = 3 * time.Second

// seeker looks behind one Join address. The address may be a service's, and lead
// to another node at each dial: a member, another joiner, or this node itself.
type seeker struct {
	addr string
	// wake says that the node has lost its cluster.
	wake chan struct{}
	// outcome is what the looks so far have shown, or nil. Only the loop uses it.
	outcome error
	// forming says that the last look found a founder whose cluster has yet to form.
	forming bool
}

// sighting is the result of one look.
type sighting struct {
	claim log.Claim
	err   error
	hasty bool
}

func (n *Node) startSeekers() {
	w := &n.network
	for _, addr := range n.cfg.Join {
		s := &seeker{addr: addr, wake: make(chan struct{}, 1)}
		w.seekers = append(w.seekers, s)
		w.seeking.Go(func() { n.seek(s) })
	}
}

// seek looks for as long as the node has no cluster. A node that has one looks
// until the first answer, which may tell it where a member has moved.
func (n *Node) seek(s *seeker) {
	for answered := false; ; {
		var pause <-chan time.Time
		if !answered || !n.network.settled.Load() {
			answered = n.look(s) || answered
			pause = time.After(n.cfg.FailureTimeout / 2)
		}
		select {
		case <-pause:
		case <-s.wake:
		case <-n.ctx.Done():
			return
		}
	}
}

// look reports whether a node answered. One look can take half a minute, as a name
// may be slow to resolve. In case it hangs instead, shorter ones run beside it.
func (n *Node) look(s *seeker) (answered bool) {
	ctx, cancel := context.WithCancel(n.ctx)
	var looks sync.WaitGroup
	defer looks.Wait()
	defer cancel()
	sightings := make(chan sighting)
	once := func(within context.Context, hasty bool) {
		claim, err := n.network.transport.DiscoverClaim(within, s.addr)
		put(sightings, sighting{claim, err, hasty}, ctx.Done())
	}
	looks.Go(func() { once(ctx, false) })
	for next := time.After(time.Second); ; {
		select {
		case <-next:
			looks.Go(func() {
				within, cancel := context.WithTimeout(ctx, hastyLook)
				defer cancel()
				once(within, true)
			})
		case seen := <-sightings:
			if n.ctx.Err() != nil {
				return false
			}
			n.inbox.post(func(l *loop) { l.noteSighting(s, seen) })
			if seen.err == nil || !seen.hasty {
				return seen.err == nil
			}
			next = time.After(n.cfg.FailureTimeout / 2)
		case <-ctx.Done():
			return false
		}
	}
}

// noteSighting introduces a member that a Join address has led to.
func (l *loop) noteSighting(s *seeker, seen sighting) {
	w := &l.network
	s.forming = seen.err == nil && seen.claim.Cluster.IsZero() && seen.claim.Founders != 0
	switch id, cluster := seen.claim.Member.ID, seen.claim.Cluster; {
	case transport.IsRefusal(seen.err):
		s.outcome = nil
		l.noteRefusal(s.addr, seen.err)
		return
	case seen.err != nil:
		// A hasty look's timeout would hide what the patient one has found out.
		if s.outcome == nil || !seen.hasty || !timedOut(seen.err) {
			s.outcome = unreachable(seen.err)
		}
		delete(w.held, s.addr)
		l.publish()
		return
	case cluster.IsZero() || id == l.cfg.ID:
		if !errors.Is(s.outcome, errUnanswered) {
			s.outcome = errNoCluster
		}
	case !w.found.IsZero() && cluster != w.found && !w.settled.Load():
		return // another address was quicker, and the next look will be refused
	default:
		s.outcome, w.found = errUnanswered, cluster
		if w.given[id] == "" && len(w.sought) < log.MaxMembers {
			w.given[id], w.sought[id] = s.addr, true
		}
	}
	l.noteRefusal(s.addr, nil)
}

// awaitsFounders reports whether the cluster at a Join address is still forming.
// Another that dials this node meanwhile is not the one to join.
func (w *network) awaitsFounders() bool {
	return w.found.IsZero() && !w.settled.Load() && slices.ContainsFunc(w.seekers, func(s *seeker) bool { return s.forming })
}

// settle tells the seekers whether the node has a cluster.
func (w *network) settle(settled bool) {
	if w.settled.Swap(settled) == settled {
		return
	}
	for _, s := range w.seekers {
		if s.outcome = nil; !settled {
			signal(s.wake)
		}
	}
}
