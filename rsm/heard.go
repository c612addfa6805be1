package rsm

import (
	"slices"
	"time"

	"github.com/heardof/heardof/log"
)

// lastHeard has the time of each peer's last heartbeat. It goes by directory and not by ID,
// so that a replacement is not taken for the member whose place it applies for.
type lastHeard struct {
	times  []heardAt
	places []log.Place
}

type heardAt struct {
	member log.Member
	at     time.Time
}

func (h *lastHeard) find(m log.Member) int {
	return slices.IndexFunc(h.times, func(t heardAt) bool { return t.member == m })
}

// hear notes heartbeats as they come, since the status is published less often.
func (v *view) hear(peers []log.Member) {
	if len(peers) == 0 {
		return
	}
	now := time.Now()
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, m := range peers {
		if i := v.heard.find(m); i >= 0 {
			v.heard.times[i].at = now
		} else {
			v.heard.times = append(v.heard.times, heardAt{m, now})
		}
	}
}

// follow takes the members from a replica's status, and forgets those that are no longer peers.
func (h *lastHeard) follow(st *log.Status) {
	h.places = st.Configuration.Places
	if !st.Cluster.IsZero() { // a repair has no peers for a while
		h.times = slices.DeleteFunc(h.times, func(t heardAt) bool {
			return !slices.ContainsFunc(st.Peers, func(p log.PeerStatus) bool { return p.Member == t.member })
		})
	}
}

func (h *lastHeard) of(id string) time.Time {
	for _, p := range h.places {
		if i := h.find(p.Member); p.Member.ID == id && i >= 0 {
			return h.times[i].at
		}
	}
	return time.Time{}
}
