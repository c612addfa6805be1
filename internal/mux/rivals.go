package mux

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

// A process that claims the ID of a connected host never displaces it. It is turned away for good
// only once the holder has answered a heartbeat that was sent after the rival appeared, which
// proves that both run. A holder that has died loses the ID when its connections close or fall silent.

// maxRivals bounds the rivals that are remembered for one ID.
const maxRivals = 8

type rival struct {
	holder, claim log.Claim
	// beats is how many heartbeats had been sent when it appeared.
	beats uint64
}

func sameProcess(a, b log.Claim) bool { return a.Member == b.Member && a.Session == b.Session }

// contest is transport.Config.Contest.
func (m *Mux) contest(holder, claim log.Claim) log.Verdict {
	h := m.host(holder.Member.ID)
	if h == nil {
		return log.Defer
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.rivals, func(r rival) bool { return sameProcess(r.holder, holder) && sameProcess(r.claim, claim) })
	if i < 0 {
		h.rivals = append(h.rivals[max(len(h.rivals)+1-maxRivals, 0):], rival{holder, claim, h.beats})
		return log.Defer
	}
	if s := h.sinks[bridge.Urgent]; s != nil && sameProcess(s.from, holder) && h.echoed > h.rivals[i].beats {
		return log.Reject
	}
	return log.Defer
}

// birth is what a host's claim has for Founders: when its process began, by its own clock.
func (m *Mux) birth() uint64 { return uint64(m.began.UnixNano()) }

// rejected is transport.Config.Rejected. Hosts may disagree on who holds an ID. If each of two
// processes is heard by some, only the later one gives way, or both would stop.
func (m *Mux) rejected(by string, holder log.Claim) {
	elder := m.birth() < holder.Founders || m.birth() == holder.Founders && m.cfg.Transport.Session < holder.Session
	if elder && slices.ContainsFunc(m.Hosts(), func(h Host) bool { return h.Up }) || m.fatal.Swap(true) {
		return
	}
	advice := "give this one another ID, or to replace the other, stop it first"
	if holder.Member == m.cfg.Transport.Self {
		advice = "the two directories are copies of each other, and only one may run"
	}
	m.cfg.Fatal(fmt.Errorf("another host with the ID %q is running, and %q is connected to it; %s", m.id, by, advice))
}
