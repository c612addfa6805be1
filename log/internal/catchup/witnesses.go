package catchup

import (
	"cmp"
	"slices"

	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
)

// A witness that finds no peer with the log it lacks has to jump. It should land on another
// witness's checkpoint, and then fetch the log that the other keeps for an absent full voter. A
// full member's snapshot is usually later. Jumping there would skip that log, and once the other
// witness has left, the absent voter could catch up from full members only.

// witnessesFirst orders the peers that a witness asks where to jump to. It returns none while
// a peer may be about to connect, for one failure timeout at most.
func (l *Learner) witnessesFirst(ahead []*peers.Peer) []*peers.Peer {
	if len(ahead) == 0 {
		return nil
	}
	l.jumpBy = cmp.Or(l.jumpBy, l.peers.Now()+timing.SuspectTicks)
	if l.peers.Now() < l.jumpBy && l.peers.Any(func(p *peers.Peer) bool { return !p.Linked() && !p.Suspected() }) {
		return nil
	}
	// The log of one that is past its bound helps nobody, and is dropped while it is being fetched.
	bridges := func(p *peers.Peer) bool { return p.Beat().Stateless && p.Beat().Stranded == 0 }
	others := slices.DeleteFunc(slices.Clone(ahead), bridges)
	return append(slices.DeleteFunc(ahead, func(p *peers.Peer) bool { return !bridges(p) }), others...)
}
