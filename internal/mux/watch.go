package mux

import (
	"runtime"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/bridge"
)

const (
	// failureTicks is the number of heartbeats, and of the watcher's ticks, in a FailureTimeout.
	failureTicks = 4
	// beaters goroutines take turns at the heartbeats. One that a timer wakes usually runs next, but
	// may be put behind all others. It then misses one heartbeat, and not all that are due meanwhile.
	beaters = 8
	// A host may be silent for longer by lagFactor times the lag that it has reported, up to maxLeeway ticks.
	lagFactor, maxLeeway = 4, 10 * failureTicks
)

func (m *Mux) period() time.Duration { return max(m.cfg.FailureTimeout/failureTicks, time.Microsecond) }

// lag returns about how long a goroutine of this process waits for a CPU. Go has no priorities,
// so a heartbeat can be that late too, and other hosts are told to allow for it.
func (m *Mux) lag() time.Duration {
	late := time.Duration(m.late.Load())
	if due := m.tickDue.Load(); due != 0 {
		late = max(late, m.age()-time.Duration(due))
	}
	return late
}

func (m *Mux) leeway(lag time.Duration) int { return int(min(lagFactor*lag/m.period(), maxLeeway)) }

// beat sends the heartbeats, and has the watcher tick. It makes no callback, so none can delay it.
func (m *Mux) beat(ticker *time.Ticker) {
	defer ticker.Stop()
	for {
		select {
		case due := <-ticker.C:
			m.tickDue.CompareAndSwap(0, int64(due.Sub(m.began)))
		case <-m.ctx.Done():
			return
		}
		for _, h := range *m.hosts.Load() {
			if h.watched() {
				h.lanes[bridge.Urgent].beatNow()
			}
		}
		m.poke()
	}
}

// watch judges the other hosts, and tells the groups.
//
// It counts silence in ticks and not by the clock, and each tick first waits behind all
// goroutines that are ready to run. So if this process is paused or short of CPU, its ticks
// slow down as much as its readers do, and it does not blame others for its own delay.
func (m *Mux) watch() {
	for {
		select {
		case <-m.news:
		case <-m.ctx.Done():
			return
		}
		m.reportAll()
		if m.tickDue.Load() != 0 {
			runtime.Gosched()
			m.tick()
		}
	}
}

func (m *Mux) tick() {
	m.ticks.Add(1)
	m.late.Store(max(int64(m.age())-m.tickDue.Swap(0), m.late.Load()/4*3))
	for _, h := range *m.hosts.Load() {
		if h.tick(); !h.named.Load() && !h.told.up {
			m.forget(h)
		}
	}
}

func (m *Mux) reportAll() {
	for _, h := range *m.hosts.Load() {
		m.report(h)
	}
	m.mu.Lock()
	routes := m.unsettled
	m.unsettled = nil
	m.mu.Unlock()
	settle(routes)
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
