package mux

import "time"

// LastHeard is [Host.LastHeard] for one ID, at a cost that does not grow with the number of hosts.
func (m *Mux) LastHeard(id string) time.Time {
	h := (*m.hosts.Load())[id]
	if h == nil {
		return time.Time{}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.lastHeard
}
