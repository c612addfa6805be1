package mux

import (
	"runtime"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/bridge"
)

// failureTicks is the number of heartbeats, and of the watcher's ticks, in a FailureTimeout.
const failureTicks = 5

func (m *Mux) newTicker() *time.Ticker {
	return time.NewTicker(max(m.cfg.FailureTimeout/failureTicks, time.Microsecond))
}

// beat sends the heartbeats. It does nothing else, so that no callback can delay them.
func (m *Mux) beat() {
	ticker := m.newTicker()
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-m.ctx.Done():
			return
		}
		for _, h := range *m.hosts.Load() {
			if h.watched() {
				h.lanes[bridge.Urgent].beatNow()
			}
		}
	}
}

// watch judges the other hosts, and tells the groups.
//
// It counts silence in ticks and not by the clock, and each tick first waits behind all
// goroutines that are ready to run. So if this process is paused or short of CPU, its ticks
// slow down as much as its readers do, and it does not blame others for its own delay.
func (m *Mux) watch() {
	ticker := m.newTicker()
	defer ticker.Stop()
	for {
		ticked := false
		select {
		case <-ticker.C:
			runtime.Gosched()
			m.ticks.Add(1)
			ticked = true
		case <-m.news:
		case <-m.ctx.Done():
			return
		}
		for _, h := range *m.hosts.Load() {
			if ticked {
				h.tick()
			}
			m.report(h)
			if ticked && !h.named.Load() && !h.told.up {
				m.forget(h)
			}
		}
		m.mu.Lock()
		routes := m.unsettled
		m.unsettled = nil
		m.mu.Unlock()
		settle(routes)
	}
}

// report passes on what has become of h since the last time.
func (m *Mux) report(h *host) {
	old, now := h.told, h.view()
	if now.up == old.up && now.breaks == old.breaks && now.refusals == old.refusals {
		return
	}
	h.told = now
	broke := now.breaks != old.breaks
	if old.up && broke {
		m.cfg.Link(h.id, false)
	}
	if now.up && (!old.up || broke) {
		m.cfg.Link(h.id, true)
	}
	m.mu.Lock()
	routes := slices.Clone(h.routes)
	m.mu.Unlock()
	settle(routes)
}

func settle(routes []*route) {
	for _, r := range routes {
		r.call(r.settle)
	}
}
