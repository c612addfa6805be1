package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// maxTroubles is how many groups a HostStatus names.
const maxTroubles = 100

// HostStatus is a host's own view of its groups, in a size that does not grow with their number.
// It needs no quorum, and wakes no group. [Host.Node] leads to the Status of each.
type HostStatus struct {
	ID, Addr string
	// Hosts are the others that this one knows of, sorted by ID.
	Hosts []HostPeer

	// Groups counts those that [Host.Groups] lists. Of those that are Open, this host coordinates
	// Coordinated, and has Asleep that cost it nothing but memory.
	Groups, Open, Coordinated, Asleep int
	// Unhealthy counts the groups that are not open, are not ready, lack a member, or have
	// diverged. One that waits as a standby is none of those.
	Unhealthy int
	// Troubles are the 100 worst of the unhealthy groups, the worst first.
	Troubles []Trouble
	// Ready says that each group is open, and is a standby or has [Status.Ready]. In a
	// rolling restart, the next host may then go down.
	Ready bool

	// CertificateExpiry and Plaintext are as in [Status].
	CertificateExpiry time.Time
	Plaintext         bool
	// Problem, unless nil, is why the host's certificate allows no new connection.
	Problem error
}

// HostPeer is another host, as one host sees it.
type HostPeer struct {
	ID, Addr string
	// Reachable says that the two hear each other.
	Reachable bool
	// LastHeard is the zero time if it has not been heard since this host started.
	LastHeard time.Time
	// Refusal, unless nil, is why one of the two has turned the other away.
	Refusal error
}

// Trouble is what is the matter with a group.
type Trouble struct {
	Group string
	Cause error
}

// severity orders troubles. From unready on, they keep a host from being ready.
type severity uint8

const (
	healthy severity = iota
	degraded
	unready
	unopened
	blocked
	failed
)

// Status returns this host's view of its groups.
func (h *Host) Status() HostStatus {
	st := HostStatus{ID: h.cfg.ID, Addr: h.cfg.Advertise, Plaintext: h.cfg.plaintext(), Ready: h.Err() == nil}
	if check := h.certificate.Load(); check != nil {
		st.CertificateExpiry, st.Problem = check.expires, check.problem
	}
	for _, p := range h.mux.Hosts() {
		st.Hosts = append(st.Hosts, HostPeer{ID: p.ID, Addr: p.Addr, Reachable: p.Up, LastHeard: p.LastHeard, Refusal: p.Refusal})
	}
	var ailing []groupReport
	for _, r := range h.reports() {
		st.Groups++
		if n := r.node; n != nil {
			n.view.mu.Lock()
			r.severity = ailment(&n.view.status)
			if n.view.status.Coordinator == st.ID {
				st.Coordinated++
			}
			n.view.mu.Unlock()
			if st.Open++; n.sleeping.Load() {
				st.Asleep++
			}
		}
		if st.Ready = st.Ready && r.severity < unready; r.severity != healthy {
			ailing = append(ailing, r)
		}
	}
	slices.SortFunc(ailing, func(a, b groupReport) int {
		return cmp.Or(cmp.Compare(b.severity, a.severity), cmp.Compare(a.name, b.name))
	})
	st.Unhealthy = len(ailing)
	for _, r := range ailing[:min(len(ailing), maxTroubles)] {
		st.Troubles = append(st.Troubles, Trouble{r.name, r.cause()})
	}
	return st
}

// groupReport is a group as it was at one moment.
type groupReport struct {
	name     string
	node     *Node
	failure  error
	severity severity
}

func (h *Host) reports() []groupReport {
	h.mu.Lock()
	defer h.mu.Unlock()
	reports := make([]groupReport, 0, len(h.groups))
	for _, g := range h.groups {
		r := groupReport{name: g.name, node: g.node, failure: g.failure, severity: unopened}
		if g.failure != nil {
			r.severity = failed
		}
		reports = append(reports, r)
	}
	return reports
}

func ailment(st *Status) severity {
	switch {
	case st.Standby && (st.Problem == nil || errors.Is(st.Problem, errStandby)):
		return healthy
	case !st.Ready && (st.Problem != nil || st.Coordinator == "" || st.Spare < 0):
		return blocked
	case !st.Ready:
		return unready
	case st.Divergence != nil || slices.ContainsFunc(st.Members, func(m Member) bool { return !m.Reachable }):
		return degraded
	}
	return healthy
}

func (r *groupReport) cause() error {
	if r.node == nil {
		return cmp.Or(r.failure, errors.New("the host has its data, but it is not open"))
	}
	st := r.node.Status()
	if why := cmp.Or(st.Problem, st.Divergence); why != nil {
		return why
	}
	if why := r.node.hindrance(&st); why != "" {
		return errors.New(why)
	}
	if i := slices.IndexFunc(st.Members, func(m Member) bool { return !m.Reachable }); i >= 0 && st.Ready {
		return fmt.Errorf("its member %q is out of reach", st.Members[i].ID)
	}
	return errors.New("it is catching up, awaits its vote, or is closing")
}

// WaitReady calls [Node.WaitReady] for each group that is open, apart from standbys, and returns the first error.
func (h *Host) WaitReady(ctx context.Context) error {
	for _, n := range h.nodes() {
		if n.Status().Standby {
			continue
		}
		if err := n.WaitReady(ctx); err != nil {
			return describe(err, "group %q", n.group.name)
		}
	}
	return h.Err()
}

// Stats returns the sums of [Node.Stats] over all groups that have been open since the host started.
// In Sync, a sync counts once for each group whose write it covered.
func (h *Host) Stats() Stats {
	h.mu.Lock()
	sum, nodes := h.past, h.openNodes()
	h.mu.Unlock()
	for _, n := range nodes {
		sum.add(n.Stats())
	}
	return sum
}

// lastHeard returns when a host was last heard, if that is after a given time.
func (h *Host) lastHeard(id string, atLeast time.Time) time.Time {
	if heard := h.mux.LastHeard(id); heard.After(atLeast) {
		return heard
	}
	return atLeast
}
