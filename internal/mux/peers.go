package mux

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/internal/bridge"
)

// maxCandidates bounds the addresses at which one host is dialled.
const maxCandidates = 16

// maxDialled bounds the hosts that are dialled. It is well above MaxHosts, since a host cannot refuse
// a member that another host has added to one of its groups, and to leave that out could cost a quorum.
const maxDialled = 4 * MaxHosts

// CheckRoom returns an error if it would take more than [MaxHosts] peers to have these hosts among them.
func (m *Mux) CheckRoom(ids ...string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	total := m.named
	for _, id := range ids {
		if !m.isNew(id) {
			continue
		}
		if total++; total > MaxHosts {
			return fmt.Errorf("host %q has no room for %q, as its groups and Peers would name %d other hosts, and the limit is %d", m.id, id, total, MaxHosts)
		}
	}
	return nil
}

// isNew reports whether id is of another host that nobody names. The caller holds m.mu.
func (m *Mux) isNew(id string) bool {
	h := m.host(id)
	return id != m.id && (h == nil || h.users == 0)
}

// candidate is an address of a host, and how many have given it.
type candidate struct {
	addr  string
	users int
}

// SetPeers says which hosts the group depends on, and where they may be found. A host is dialled
// while any group or Config.Transport.Peers names it, at the addresses that all of them give.
// Hosts beyond four times [MaxHosts] are logged and left out.
func (c *Channel) SetPeers(addrs map[string][]string) {
	m := c.m
	m.mu.Lock()
	defer m.mu.Unlock()
	if c.self.Load() == nil {
		return
	}
	changed := false
	for _, r := range c.allRoutes() {
		if _, named := addrs[r.host.id]; !named {
			changed = r.setPeer(false, nil) || changed
		}
	}
	for id, candidates := range addrs {
		switch {
		case id == m.id:
		case m.isNew(id) && m.named >= maxDialled:
			m.below.Warn("cannot dial another host, as there are too many", "", "group", c.name, "peer", id, "limit", maxDialled)
		default:
			changed = c.join(m.meet(id)).setPeer(true, candidates) || changed
		}
	}
	if changed {
		m.redirect()
	}
}

// setPeer reports whether the transport must be told. The caller holds Mux.mu.
func (r *route) setPeer(peer bool, addrs []string) (changed bool) {
	m, h, was := r.channel.m, r.host, r.peer.Load()
	if peer == was && slices.Equal(addrs, r.addrs) {
		return false
	}
	changed = peer && m.name(h, addrs)
	changed = was && m.unname(h, r.addrs) || changed
	r.addrs = slices.Clone(addrs)
	if peer && !was {
		// Earlier breaks are not this group's concern, unless the host is still down.
		v := h.view()
		r.breaks.Store(v.breaks)
		if down := !v.up && v.breaks > 0; down || v.refusal != nil {
			r.lost.Store(true)
			m.unsettled = append(m.unsettled, r)
			m.poke()
		}
	}
	r.peer.Store(peer)
	return changed
}

// name adds a user of h and its addresses, and reports whether any of them is new.
func (m *Mux) name(h *host, addrs []string) (changed bool) {
	if h.users++; h.users == 1 {
		m.named++
		h.named.Store(true)
		changed = true
	}
	for _, addr := range addrs {
		if i := h.candidate(addr); i >= 0 {
			h.candidates[i].users++
		} else {
			h.candidates, changed = append(h.candidates, candidate{addr, 1}), true
		}
	}
	return changed
}

// unname undoes name.
func (m *Mux) unname(h *host, addrs []string) (changed bool) {
	if h.users--; h.users == 0 {
		m.named--
		h.named.Store(false)
		changed = true
	}
	for _, addr := range addrs {
		i := h.candidate(addr)
		if h.candidates[i].users--; h.candidates[i].users == 0 {
			h.candidates, changed = slices.Delete(h.candidates, i, i+1), true
		}
	}
	return changed
}

func (h *host) candidate(addr string) int {
	return slices.IndexFunc(h.candidates, func(c candidate) bool { return c.addr == addr })
}

// addresses returns whom to dial, and where. Of too many addresses it keeps the oldest,
// which include the configured ones, and the newest.
func (m *Mux) addresses() map[string][]string {
	all := map[string][]string{}
	for id, h := range *m.hosts.Load() {
		if h.users == 0 {
			continue
		}
		kept := h.candidates
		if len(kept) > maxCandidates {
			kept = slices.Concat(kept[:maxCandidates/2], kept[len(kept)-maxCandidates/2:])
		}
		all[id] = nil
		for _, c := range kept {
			all[id] = append(all[id], c.addr)
		}
	}
	return all
}

func (m *Mux) redirect() { m.transport.SetPeers(m.addresses()) }

// host returns nil for a host that is neither named nor connected.
func (m *Mux) host(id string) *host { return (*m.hosts.Load())[id] }

// meet returns the host with an ID, which it adds if need be. The caller holds m.mu.
func (m *Mux) meet(id string) *host {
	h := m.host(id)
	if h == nil {
		h = &host{m: m, id: id}
		for l := range bridge.Lanes {
			h.lanes[l].host, h.lanes[l].kind = h, l
		}
		next := maps.Clone(*m.hosts.Load())
		next[id] = h
		m.hosts.Store(&next)
	}
	return h
}

// forget drops h and its routes, if it is neither named nor connected.
func (m *Mux) forget(h *host) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if h.users > 0 || h.connected() {
		return
	}
	next := maps.Clone(*m.hosts.Load())
	delete(next, h.id)
	m.hosts.Store(&next)
	for _, r := range h.routes {
		rest := slices.DeleteFunc(slices.Clone(r.channel.allRoutes()), func(other *route) bool { return other == r })
		r.channel.routes.Store(newRouteList(rest))
	}
}

// Host is what a Mux knows of another.
type Host struct {
	// Addr is the address that the host advertises, or else the first at which it is dialled.
	ID, Addr string
	// Up says that the two hosts hear each other.
	Up bool
	// LastHeard is zero if it never was.
	LastHeard time.Time
	// Refusal is why the last handshake with it was refused, or nil.
	Refusal error
}

// Hosts returns the peers and guests, sorted by ID.
func (m *Mux) Hosts() []Host {
	m.mu.Lock()
	defer m.mu.Unlock()
	var all []Host
	for id, h := range *m.hosts.Load() {
		h.mu.Lock()
		one := Host{ID: id, Addr: h.addr, Up: h.up(), LastHeard: h.lastHeard, Refusal: h.refusal}
		h.mu.Unlock()
		if one.Addr == "" && len(h.candidates) > 0 {
			one.Addr = h.candidates[0].addr
		}
		all = append(all, one)
	}
	slices.SortFunc(all, func(a, b Host) int { return strings.Compare(a.ID, b.ID) })
	return all
}
