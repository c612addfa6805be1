package mux

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/internal/bridge"
)

// host is another host. It is up while all four connections between the two are open and each
// hears the other's urgent lane. Whatever ends that, or may lose a message, is a break.
type host struct {
	m     *Mux
	id    string
	lanes [bridge.Lanes]lane
	// named says that this host has it as a peer, and asked that it has this host as one.
	named, asked atomic.Bool

	// Mux.mu guards these.
	users      int
	candidates []candidate
	routes     []*route
	// missed has the groups that the host was told are not here for it, each with its latest start that was told.
	missed map[string]serial

	// told is what the groups and Config.Link last heard. Only the watcher uses it.
	told view

	mu      sync.Mutex
	sinks   [bridge.Lanes]*sink
	sources [bridge.Lanes]*source
	addr    string
	// hearing says that this host hears it, and heard that it hears this host.
	hearing, heard bool
	lastHeard      time.Time
	// silence counts the ticks since it was heard, and waited those before it was first up.
	silence, waited int
	// leeway is the further ticks of silence that it is allowed, because it has said that it is short of CPU.
	leeway    int
	breaks    uint32
	refusal   error
	refusals  uint32
	refusedAt time.Time
	// beats counts those sent. Each repeats the other side's latest: echo is the one to repeat,
	// and echoed the latest of this host's that has come back.
	beats, echo, echoed uint64
	// unanswered counts its heartbeats since the last that was sent to it.
	unanswered int
	rivals     []rival
}

// view is what groups are told of a host.
type view struct {
	up               bool
	breaks, refusals uint32
	refusal          error
}

func (h *host) view() view {
	h.mu.Lock()
	defer h.mu.Unlock()
	return view{up: h.up(), breaks: h.breaks, refusals: h.refusals, refusal: h.refusal}
}

// up needs h.mu.
func (h *host) up() bool {
	return h.hearing && h.heard && h.sinks[bridge.Bulk] != nil && h.sources[bridge.Urgent] != nil && h.sources[bridge.Bulk] != nil
}

// broke needs h.mu.
func (h *host) broke() {
	h.breaks++
	h.m.poke()
}

func (h *host) connected() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sinks != [bridge.Lanes]*sink{} || h.sources != [bridge.Lanes]*source{}
}

// watched reports whether to send heartbeats. Two hosts that no longer name each other fall
// silent, and the transport then hangs up.
func (h *host) watched() bool { return h.named.Load() || h.asked.Load() }

// list and unlist need Mux.mu.
func (h *host) list(r *route) {
	r.place = int32(len(h.routes))
	h.routes = append(h.routes, r)
}

func (h *host) unlist(r *route) {
	last := len(h.routes) - 1
	moved := h.routes[last]
	moved.place, h.routes[r.place] = r.place, moved
	h.routes[last], h.routes = nil, h.routes[:last]
}

// miss notes that the host should be told when a group is here for it. The caller holds Mux.mu.
func (h *host) miss(group string, theirs serial) {
	if h.missed == nil {
		h.missed = map[string]serial{}
	}
	if told, known := h.missed[group]; known && !theirs.before(told) || !known && len(h.missed) < maxNumbers {
		h.missed[group] = theirs
	}
}

func (h *host) dialled(l bridge.Lane, out bridge.Outlet) *source {
	s := &source{lane: &h.lanes[l], out: out}
	s.beatDue.Store(l == bridge.Urgent)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sources[l] != nil {
		h.broke()
	}
	h.sources[l] = s
	s.lane.connect(s)
	h.m.poke()
	return s
}

func (h *host) hungUp(s *source) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if l := s.lane.kind; h.sources[l] == s {
		h.sources[l] = nil
		s.lane.connect(nil)
		h.broke()
	}
}

// unreachable discards what waits for a connection. The host is not up, so its groups have
// been told Down or are about to be. Only the urgent lane keeps dialling, and it speaks for both.
func (h *host) unreachable(failed bridge.Lane) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for l := failed; l < bridge.Lanes; l++ {
		if h.sources[l] == nil {
			h.lanes[l].connect(nil)
			if h.breaks == 0 {
				h.broke()
			}
		}
	}
}

// accepted needs Mux.mu.
func (h *host) accepted(s *sink) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if old := h.sinks[s.lane]; old != nil {
		h.lose(old)
	}
	h.sinks[s.lane], h.addr = s, s.addr
	if s.lane == bridge.Urgent {
		h.missed = nil // its groups are told Up, and will ask again
	}
	h.m.poke()
}

// lose needs h.mu.
func (h *host) lose(s *sink) {
	if h.sinks[s.lane] != s {
		return
	}
	if h.sinks[s.lane] = nil; s.lane == bridge.Urgent {
		h.hearing, h.heard, h.echo, h.echoed = false, false, 0, 0
		h.asked.Store(false)
	}
	h.broke()
}

// hear notes a frame on the urgent lane.
func (h *host) hear(s *sink) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sinks[bridge.Urgent] != s {
		return
	}
	if h.silence, h.lastHeard = 0, time.Now(); !h.hearing {
		if h.hearing = true; h.watched() {
			h.lanes[bridge.Urgent].beatSoon()
		}
		h.m.poke()
	}
}

func (h *host) onBeat(s *sink, flags, lag int, count, echoed uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sinks[bridge.Urgent] != s {
		return
	}
	h.echo, h.echoed, h.leeway = count, echoed, h.m.leeway(time.Duration(lag)*time.Millisecond)
	if asks := flags&beatAsks != 0; h.asked.Swap(asks) != asks && asks {
		h.lanes[bridge.Urgent].beatSoon()
		for l := range bridge.Lanes {
			h.m.below.Dial(h.id, l)
		}
	}
	// A host with a shorter FailureTimeout beats faster, and would find this one silent between two of its own.
	if h.unanswered++; h.unanswered >= failureTicks/2 && h.watched() {
		h.lanes[bridge.Urgent].beatSoon()
	}
	switch heard := flags&beatHears != 0; {
	case heard && !h.heard:
		h.heard = true
		h.m.poke()
	case !heard && h.heard:
		h.heard = false
		h.broke()
	}
}

func (h *host) appendBeat(dst []byte) []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	flags := 0
	if h.hearing {
		flags |= beatHears
	}
	if h.named.Load() {
		flags |= beatAsks
	}
	h.beats, h.unanswered = h.beats+1, 0
	dst = appendNumber(appendNumber(append(dst, recordBeat), flags), min(int(h.m.lag().Milliseconds()), maxLag))
	return appendWord(appendWord(dst, h.beats), h.echo)
}

// tick counts silence.
func (h *host) tick() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.silence++; h.hearing && h.silence > failureTicks+h.leeway {
		h.hearing, h.heard = false, false
		if h.watched() {
			h.lanes[bridge.Urgent].beatSoon()
		}
		h.asked.Store(false)
		h.broke()
	}
	if h.breaks == 0 && !h.up() {
		if h.waited++; h.waited > failureTicks {
			h.broke()
		}
	}
}

// refused is transport.Config.Refused. Each dial may fail with another text, and to tell all
// groups is costly, so they hear of a changed one only now and then.
func (m *Mux) refused(id string, err error) {
	h := m.host(id)
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil && h.refusal != nil && (err.Error() == h.refusal.Error() || time.Since(h.refusedAt) < 4*m.cfg.FailureTimeout) {
		return
	}
	h.refusal, h.refusedAt = err, time.Now()
	h.refusals++
	m.poke()
}
