package mux

import (
	"runtime"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/bridge"
)

const (
	// failureTicks is the number of heartbeats, and of the watcher's ticks, in a FailureTimeout.
	failureTicks = 5
	// A host may be silent for longer by lagFactor times the lag that it has reported, up to maxLeeway ticks.
	lagFactor, maxLeeway = 4, 10 * failureTicks
)

func (m *Mux) period() time.Duration { return max(m.cfg.FailureTimeout/failureTicks, time.Microsecond) }

// lag returns about how long a goroutine of this process waits for a CPU. Go has no priorities,
// so a heartbeat can be that late too, and other hosts are told to allow for it.
func (m *Mux) lag() time.Duration {
	return max(time.Duration(m.late.Load()), m.age()-time.Duration(m.tickDue.Load()))
}

func (m *Mux) leeway(lag time.Duration) int { return int(min(lagFactor*lag/m.period(), maxLeeway)) }

// beat sends the heartbeats. It does nothing else, so that no callback can delay them.
func (m *Mux) beat() {
	ticker := time.NewTicker(m.period())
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
	// Of two goroutines whose timers fire together, Go runs one at once and may leave the other waiting.
	timer := time.NewTimer(m.period() / 2)
	defer timer.Stop()
	m.tickDue.Store(int64(m.age() + m.period()/2))
	for {
		ticked := false
		select {
		case <-timer.C:
			runtime.Gosched()
			m.tick(timer)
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

// tick notes how late this one is, and sets the timer for the next.
func (m *Mux) tick(timer *time.Timer) {
	m.ticks.Add(1)
	now, due := m.age(), time.Duration(m.tickDue.Load())
	m.late.Store(max(int64(now-due), m.late.Load()/4*3))
	if due += m.period(); due < now+m.period()/2 {
		due = now + m.period()
	}
	m.tickDue.Store(int64(due))
	timer.Reset(due - now)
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
