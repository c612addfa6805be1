package rsm

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
)

// lostHosts says of each host that the gossip has ever seen alive whether it has lost it since. One
// that it has yet to see counts as alive: otherwise hosts that start together would each rank themselves first.
type lostHosts map[string]bool

// noteLiving takes the gossip's list. It wakes no group, as each looks when it next runs.
func (h *Host) noteLiving(alive []string) {
	lost := lostHosts{}
	for id := range *h.lost.Load() {
		if len(lost) < 2*maxHosts {
			lost[id] = true
		}
	}
	for _, id := range alive {
		lost[id] = false
	}
	h.lost.Store(&lost)
}

// takeHint gives the replica the latest ranking of coordinators.
func (l *loop) takeHint() {
	hint := l.inbox.latestHint.Swap(nil)
	if l.group != nil {
		if lost := l.lost.Load(); lost != l.network.ranked {
			ranked := rank(l.group.name, append(slices.Collect(maps.Keys(l.network.dialled)), l.cfg.ID), *lost)
			l.network.ranked, hint = lost, &ranked
		}
	}
	if hint != nil {
		l.hint = *hint
		l.replica.Hint(l.hint)
	}
}

// rank orders a group's hosts in a way that all of them agree on and that differs from one group
// to the next. So coordinators begin spread out, and those of a failed host go to all the others.
func rank(group string, hosts []string, lost lostHosts) []string {
	lot := func(host string) []byte {
		sum := sha256.Sum256([]byte(group + "\x00" + host))
		if sum[0] = 0; lost[host] {
			sum[0] = 1
		}
		return sum[:]
	}
	slices.SortFunc(hosts, func(a, b string) int { return cmp.Or(bytes.Compare(lot(a), lot(b)), cmp.Compare(a, b)) })
	return slices.Compact(hosts)
}
