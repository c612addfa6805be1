package rsm

import (
	"maps"
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

// lastHeard has the time of each peer's last heartbeat. It goes by directory and not by ID,
// so that a replacement is not taken for the member whose place it applies for.
type lastHeard struct {
	times  map[log.Member]time.Time
	places []log.Place
}

// hear notes heartbeats as they come, since the status is published less often.
func (v *view) hear(peers []log.Member) {
	if len(peers) == 0 {
		return
	}
	now := time.Now()
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.heard.times == nil {
		v.heard.times = map[log.Member]time.Time{}
	}
	for _, m := range peers {
		v.heard.times[m] = now
	}
}

// follow takes the members from a replica's status, and forgets those that are no longer peers.
func (h *lastHeard) follow(st *log.Status) {
	h.places = st.Configuration.Places
	if !st.Cluster.IsZero() { // a repair has no peers for a while
		maps.DeleteFunc(h.times, func(m log.Member, _ time.Time) bool {
			return !slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return p.Member == m })
		})
	}
}

func (h *lastHeard) of(id string) time.Time {
	for _, p := range h.places {
		if p.Member.ID == id {
			return h.times[p.Member]
		}
	}
	return time.Time{}
}
