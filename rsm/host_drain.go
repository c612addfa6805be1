package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

const (
	// drainAtOnce is how many groups a call of Drain moves at a time.
	drainAtOnce = 32
	// A host is passed over once it has been refused for this many groups in a row. Each refusal may take long.
	drainRefusals = drainAtOnce
	// The error of Drain has up to namedReasons reasons, and for each up to namedGroups names.
	namedReasons, namedGroups = 32, 32
)

// Drain moves all of this host's groups to other hosts, 32 at a time, and frees its disk of them.
// Each goes, in the role that this host has, to the host with the fewest groups among those that
// are up and no members of it. The hosts are those named, or else all in [HostConfig.Peers].
// Their programs must answer [Host.Wanted], and the groups must be open here. From the call until
// it restarts, this host takes groups from another's Drain only if that names it.
//
// A group that cannot be moved stays as it is, and holds up no other. The error names such
// groups and their reasons, and matches the errors of [Node.ChangeMembers]. It matches [ErrRefused]
// at once for a group that has nowhere to go. Drain may be repeated after any error.
func (h *Host) Drain(ctx context.Context, to ...string) error {
	return describe(h.drain(ctx, to), "drain host %q", h.cfg.ID)
}

// drainage is one call of Drain.
type drainage struct {
	host    *Host
	targets []string
	named   bool // by the caller

	mu       sync.Mutex
	load     map[string]int // by target: its groups, with those on their way there
	refusals map[string]int // by target: how many in a row
	lastWhy  map[string]error
	stuck    []stuckGroups
}

// stuckGroups are groups that stay for the same reason.
type stuckGroups struct {
	names []string
	why   error
}

func (h *Host) drain(ctx context.Context, to []string) error {
	if err := h.Err(); err != nil {
		return err
	}
	for _, id := range to {
		if _, known := h.cfg.Peers[id]; !known || id == h.cfg.ID {
			return refused(fmt.Errorf("%.80q is not one of the other hosts in Peers", id))
		}
	}
	named := len(to) > 0
	if !named {
		to = slices.Sorted(maps.Keys(h.cfg.Peers))
	}
	h.post.noteDraining(1)
	defer h.post.noteDraining(-1)
	d := &drainage{host: h, targets: to, named: named, load: h.post.linked(), refusals: map[string]int{}, lastWhy: map[string]error{}}
	names, turns := h.Groups(), make(chan struct{}, drainAtOnce)
	var moves sync.WaitGroup
	for _, name := range names {
		turns <- struct{}{}
		moves.Go(func() {
			d.record(name, d.move(ctx, name))
			<-turns
		})
	}
	moves.Wait()
	// A move that has ended since is in Groups, so the bookings come first.
	late := append(h.awaited(), h.Groups()...)
	slices.Sort(late)
	late = slices.DeleteFunc(slices.Compact(late), func(name string) bool { _, seen := slices.BinarySearch(names, name); return seen })
	for _, name := range late {
		d.record(name, refused(errors.New("came to this host during the call, or is on its way here")))
	}
	return d.report(len(names) + len(late))
}

func (p *post) noteDraining(calls int) {
	p.update(func() {
		p.draining, p.drained = p.draining+calls, true
		p.balancer.Close(p.draining > 0)
	})
}

func (d *drainage) move(ctx context.Context, name string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	g, n := d.host.awaitOpened(name)
	switch {
	case g == nil:
		return nil
	case n == nil:
		return refused(errors.New("not open on this host"))
	}
	err := d.replace(ctx, n)
	if err == nil || n.Err() != nil {
		select {
		case <-n.done: // its disk is free
		case <-ctx.Done():
			return fmt.Errorf("moved, but still stopping on this host: %w", ctx.Err())
		}
	}
	if errors.Is(n.Err(), ErrRemoved) || errors.Is(n.Err(), ErrDeleted) {
		return nil
	}
	return cmp.Or(n.Err(), err)
}

// replace tries one host after another in this host's place. It returns nil if this host is no member any more.
func (d *drainage) replace(ctx context.Context, n *Node) (err error) {
	self := d.host.cfg.ID
	for tried := []string{}; ; {
		st := n.Status()
		own := memberNamed(st.Members, self)
		switch {
		case st.Cluster == "" || st.Standby || (own.Role == 0 && !n.served.Load()):
			return refused(errors.New("this host is no member yet"))
		case own.Role == 0:
			return nil
		case own.Joining:
			own.Role = Voter
		}
		target, nowhere := d.choose(n.group, func(id string) bool { return memberNamed(st.Members, id).Role == 0 && !slices.Contains(tried, id) })
		if nowhere != nil {
			return cmp.Or(err, nowhere)
		}
		err = d.swap(ctx, n, MemberChange{ID: target, Role: own.Role})
		// Another host may do better only if this one has not opened the group, or cannot.
		absent := (*absentError)(nil)
		again := errors.As(err, &absent) && ctx.Err() == nil
		if d.settle(target, err, again); !again {
			return err
		}
		tried = append(tried, target)
	}
}

// swap adds a host to a group and removes this one.
func (d *drainage) swap(ctx context.Context, n *Node, add MemberChange) error {
	h := d.host
	if err := n.awaitCoordinator(ctx); err != nil {
		return refused(err)
	}
	return h.whileBooked(ctx, add.ID, item{Kind: itemBook, Name: n.group.name, Named: d.named}, func(ctx context.Context) error {
		if memberNamed(n.Status().Members, add.ID).Role != 0 {
			return refused(&absentError{fmt.Errorf("%q has just become a member", add.ID)})
		}
		return n.ChangeMembers(ctx, add, MemberChange{ID: h.cfg.ID, Role: Removed})
	})
}

// awaitCoordinator keeps a group without a quorum from holding its turn for as long as ctx lasts.
func (n *Node) awaitCoordinator(ctx context.Context) error {
	within, cancel := context.WithTimeout(ctx, lookPatience*n.cfg.FailureTimeout)
	defer cancel()
	for id := range n.WatchCoordinator(within) {
		if id != "" {
			return nil
		}
	}
	return cmp.Or(ctx.Err(), n.Err(), errors.New("the group has no coordinator that this host can reach"))
}

// choose returns a target that is free. It prefers that of an earlier call, which may have most of the data.
func (d *drainage) choose(g *group, free func(id string) bool) (best string, err error) {
	up, earlier := d.host.post.linked(), g.target.Load()
	d.mu.Lock()
	defer d.mu.Unlock()
	why := refused(errors.New("nowhere to go, as each host that could take it is down or a member already"))
	for _, id := range d.targets {
		switch _, linked := up[id]; {
		case !linked || !free(id):
		case d.refusals[id] >= drainRefusals:
			why = d.lastWhy[id]
		case best == "" || (earlier != nil && id == *earlier) || ((earlier == nil || best != *earlier) && d.load[id] < d.load[best]):
			best = id
		}
	}
	if best == "" {
		return "", why
	}
	d.load[best]++
	g.target.Store(&best)
	return best, nil
}

func (d *drainage) settle(target string, err error, absent bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		d.refusals[target] = 0
	} else if d.load[target]--; absent {
		d.refusals[target], d.lastWhy[target] = d.refusals[target]+1, err
	}
}

func (d *drainage) record(name string, err error) {
	if err == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	i := slices.IndexFunc(d.stuck, func(s stuckGroups) bool { return s.why.Error() == err.Error() })
	if i < 0 && len(d.stuck) < namedReasons {
		i, d.stuck = len(d.stuck), append(d.stuck, stuckGroups{why: err})
	} else if i < 0 {
		if i = namedReasons; len(d.stuck) == i {
			d.stuck = append(d.stuck, stuckGroups{why: fmt.Errorf("further reasons, such as: %w", err)})
		}
	}
	d.stuck[i].names = append(d.stuck[i].names, name)
}

func (d *drainage) report(total int) error {
	var errs []error
	count := 0
	for _, s := range d.stuck {
		slices.Sort(s.names)
		more := ""
		if count += len(s.names); len(s.names) > namedGroups {
			s.names, more = s.names[:namedGroups], fmt.Sprintf(" and %d more", len(s.names)-namedGroups)
		}
		errs = append(errs, fmt.Errorf("%q%s: %w", s.names, more, s.why))
	}
	return describe(errors.Join(errs...), "%d of %d groups were not moved", count, total)
}

// absentError is why a node that is to be added was not found fit at its address.
type absentError struct{ error }

func (e *absentError) Unwrap() error { return e.error }
