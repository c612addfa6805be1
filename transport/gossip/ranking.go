package gossip

import (
	"cmp"
	"slices"
	"sync"

	"github.com/hashicorp/memberlist"
)

// ranking turns memberlist's events into hints. The events arrive under
// memberlist's lock, so nothing here may call memberlist.
type ranking struct {
	self string

	mu sync.Mutex
	// hint is nil after close.
	hint  func([]string)
	peers map[string]bool
	// live holds priorities. It includes nodes that are not peers, as memberlist
	// will not announce them again when they become so.
	live map[string]int64
	last []string
}

func newRanking(self string, hint func([]string)) *ranking {
	return &ranking{self: self, hint: hint, live: make(map[string]int64)}
}

// NotifyJoin implements memberlist.EventDelegate.
func (r *ranking) NotifyJoin(n *memberlist.Node) { r.NotifyUpdate(n) }

// NotifyUpdate implements memberlist.EventDelegate.
func (r *ranking) NotifyUpdate(n *memberlist.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.live[memberID(n.Name)] = meta(n.Meta).priority()
	r.publish()
}

// NotifyLeave implements memberlist.EventDelegate.
func (r *ranking) NotifyLeave(n *memberlist.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.live, memberID(n.Name))
	r.publish()
}

func (r *ranking) setPeers(peers map[string]bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.peers = peers
	r.publish()
}

func (r *ranking) alive(id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, ok := r.live[id]
	return ok
}

func (r *ranking) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hint = nil
}

// publish runs under mu, which keeps hints in order and none after close.
func (r *ranking) publish() {
	var ranked []string
	for id := range r.live {
		if id == r.self || r.peers[id] {
			ranked = append(ranked, id)
		}
	}
	slices.SortFunc(ranked, func(a, b string) int {
		return cmp.Or(cmp.Compare(r.live[b], r.live[a]), cmp.Compare(a, b))
	})
	if r.hint != nil && !slices.Equal(ranked, r.last) {
		r.last = ranked
		r.hint(slices.Clone(ranked))
	}
}
