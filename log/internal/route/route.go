// Package route finds a way to a member that a replica has no working link with.
//
// It is distance-vector routing: each replica tells its neighbours whom it
// reaches and in how many hops, and takes the neighbour that is nearest to the goal.
//
// Invariant: a route is only a guess, and carries no safety. Whether a member is
// there is judged by its own heartbeats, which follow the route. A stale route
// can loop, but grows with each exchange until it passes the limit and is dropped.
package route

// Hop says that a replica reaches a member. Members are named by incarnation.
//
// It is sent by field position: only add fields, at the end.
type Hop struct {
	// To is the member, and Via the neighbour that leads there, which may be To itself.
	To, Via uint64
	// Length counts the links on the way.
	Length uint8
	// Session is the start of the member's that the replica is in touch with, or zero.
	Session uint64
}

// Neighbour is a member with a working link, and what it last said that it reaches.
type Neighbour struct {
	Name    uint64
	Reaches []Hop
}

// Find returns the shortest way from self to a member that is no neighbour, of
// at most limit links. Of equal ways it takes the first, so that messages keep
// their order.
func Find(self, to uint64, neighbours []Neighbour, limit int) (best Hop, found bool) {
	for _, n := range neighbours {
		for _, h := range n.Reaches {
			// A way that leads back through self is an echo of what self once said.
			if h.To == to && h.Via != self && int(h.Length) < limit && (!found || h.Length+1 < best.Length) {
				best, found = Hop{To: to, Via: n.Name, Length: h.Length + 1}, true
			}
		}
	}
	return best, found
}
