package rsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/internal/mux"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

// Role is a member's part in its cluster. The zero Role is none.
type Role uint8

const (
	// Voter holds the state, counts toward a quorum, and can coordinate.
	Voter Role = iota + 1
	// NonVoter is a read replica. It holds the state and serves calls, but has no vote.
	NonVoter
	// Witness counts toward a quorum and keeps the recent log, but runs no FSM.
	Witness
	// Removed takes a member out of the cluster. No member has it.
	Removed
)

// String returns "voter", "nonvoter", "witness" or "removed".
func (r Role) String() string {
	if r < Voter || r > Removed {
		return fmt.Sprintf("Role(%d)", uint8(r))
	}
	return [...]string{Voter: "voter", NonVoter: "nonvoter", Witness: "witness", Removed: "removed"}[r]
}

// placed is the log's role for each Role.
var placed = [...]log.Role{Voter: log.Voter, NonVoter: log.NonVoter, Witness: log.Witness, Removed: 0}

// roleOf returns a member's present Role, which for a Candidate is NonVoter.
func roleOf(r log.Role) Role {
	if r == log.Candidate {
		return NonVoter
	}
	return Role(slices.Index(placed[:], r))
}

// MemberChange gives one node a role.
type MemberChange struct {
	ID string
	// Addr is the host:port of a node that is not a member yet. For a member it may be empty,
	// and in a group also for a host in [HostConfig.Peers].
	Addr string
	Role Role
}

// ChangeMembers adds, promotes, demotes and removes members in one atomic change. It works on
// any node, and may replace every member, this one included. A node to be added must run with
// [Config.Standby]. Those that gain a place or a vote catch up first, so allow time for that in
// ctx. The call returns once the cluster goes on without the removed nodes, which stop with
// [ErrRemoved].
//
// An error that matches [ErrRefused] gives the reason why nothing was changed: an unknown ID, an
// Addr at which the wrong node answers or none for 20 failure timeouts, an algorithm that cannot
// run at the new size, no live quorum afterwards, a member of an earlier release, or the end of
// ctx before the change was proposed. After any other error the whole change may still take
// effect. The call can then be repeated, as asking for what already holds succeeds. A removed ID
// counts as known for that until the cluster next changes.
func (n *Node) ChangeMembers(ctx context.Context, changes ...MemberChange) error {
	for again := maxNewDirectories; ; again-- {
		list, err := n.prepareChanges(ctx, changes)
		if err != nil {
			return describe(refused(err), "change members")
		}
		switch a := n.call(ctx, log.Request{Kind: log.Reconfigure, Changes: &list}, false); {
		case a.removed && fulfilled(changes, a.members):
			return nil // a node is told of its removal only once the others go on without it
		case errors.Is(a.err, ErrRefused):
			if again == 0 || !n.anyRenewed(ctx, list) {
				return describe(a.err, "change members")
			}
		case errors.Is(a.err, ctx.Err()) && !errors.Is(a.err, ErrOutcomeUnknown): // the replica never got the request
			return describe(refused(a.err), "change members")
		default:
			return describe(a.err, "change members")
		}
	}
}

// maxNewDirectories is how often ChangeMembers starts over for a node that has a new directory.
const maxNewDirectories = 3

// anyRenewed reports whether a node runs on another directory than when it was identified. A
// removed member does once it has set its data aside, and so does a standby that has been wiped.
func (n *Node) anyRenewed(ctx context.Context, list []log.MemberChange) bool {
	within, cancel := context.WithTimeout(ctx, hastyLook)
	defer cancel()
	return slices.ContainsFunc(list, func(c log.MemberChange) bool {
		if c.Found == 0 {
			return false
		}
		claim, err := n.network.transport.DiscoverClaim(within, c.Addr)
		return err == nil && claim.Member.Incarnation != c.Found
	})
}

// fulfilled reports whether the members are as the changes want them.
func fulfilled(changes []MemberChange, members []Member) bool {
	return !slices.ContainsFunc(changes, func(c MemberChange) bool {
		return c.Role != cmp.Or(memberNamed(members, c.ID).Role, Removed)
	})
}

// memberNamed returns the zero Member if there is none with that ID.
func memberNamed(members []Member, id string) Member {
	if i := slices.IndexFunc(members, func(m Member) bool { return m.ID == id }); i >= 0 {
		return members[i]
	}
	return Member{}
}

// prepareChanges checks the changes, and who runs at each of their addresses.
func (n *Node) prepareChanges(ctx context.Context, changes []MemberChange) ([]log.MemberChange, error) {
	list, owners := make([]log.MemberChange, len(changes)), map[string]string{}
	for i, c := range changes {
		if err := checkID(c.ID); err != nil {
			return nil, err
		}
		if c.Role < Voter || c.Role > Removed {
			return nil, fmt.Errorf("the Role of %q is %d, but must be Voter, NonVoter, Witness or Removed", c.ID, c.Role)
		}
		if n.group != nil && c.Addr == "" && memberNamed(n.Status().Members, c.ID).Role == 0 {
			c.Addr = n.group.host.cfg.Peers[c.ID]
		}
		if list[i] = (log.MemberChange{ID: c.ID, Role: placed[c.Role]}); c.Addr == "" || c.Role == Removed {
			continue
		}
		addr, err := canonicalAddress(c.Addr)
		if err != nil {
			return nil, fmt.Errorf("the address of %q: %w", c.ID, err)
		}
		if other := owners[addr]; other != "" && other != c.ID {
			return nil, fmt.Errorf("%q and %q have the same address, %s", other, c.ID, c.Addr)
		}
		owners[addr], list[i].Addr = c.ID, c.Addr
	}
	err := cmp.Or(log.CheckChanges(list), n.checkHosts(list))
	for i := 0; i < len(list) && err == nil; i++ {
		if c := &list[i]; c.Addr != "" {
			if c.Found, err = n.identify(ctx, c.ID, c.Addr); err != nil {
				err = &absentError{err}
			}
		}
	}
	return list, err
}

// checkHosts refuses changes that would give a group's host more peers than it may have.
func (n *Node) checkHosts(list []log.MemberChange) error {
	if n.group == nil {
		return nil
	}
	var ids []string
	for _, c := range list {
		if c.Addr != "" {
			ids = append(ids, c.ID)
		}
	}
	return n.group.host.mux.CheckRoom(ids...)
}

// lookPatience is for how many failure timeouts ChangeMembers tries an address that does not answer.
const lookPatience = 20

// identify returns the directory that runs under an ID at an address, or zero for a member
// that is down. It only looks: a node that is dialled by its ID takes that for news of its cluster.
func (n *Node) identify(ctx context.Context, id, addr string) (log.Incarnation, error) {
	within, cancel := context.WithTimeout(ctx, max(lookPatience*n.cfg.FailureTimeout, hastyLook))
	defer cancel()
	var silence error
	// A standby that was told to found a cluster with this one's members gives that up once it has met them.
	resignedBy := time.Now().Add(2 * n.cfg.FailureTimeout)
	for n.refusal() == nil {
		// Until this node has a cluster, the handshake would let any other pass.
		if st := n.Status(); st.Cluster != "" {
			claim, err := n.network.transport.DiscoverClaim(within, addr)
			if errors.Is(err, mux.ErrNotOpen) {
				n.group.expect(id, itemInvited)
			}
			switch member := memberNamed(st.Members, id); {
			case transport.IsRefusal(err):
				return 0, fmt.Errorf("%q cannot be added at %s: %w", id, addr, err)
			case err == nil && member.Role == 0 && claim.Member.ID == id && founding(claim) && time.Now().Before(resignedBy):
				silence = misfit(claim, id, addr, false)
			case err == nil:
				if err := misfit(claim, id, addr, member.Role != 0); err != nil {
					return 0, err
				}
				if silence = n.checkAdvertised(within, claim, addr); silence == nil {
					return claim.Member.Incarnation, nil
				}
			case member.Addr == addr:
				return 0, nil
			case errors.Is(err, mux.ErrNotOpen):
				silence = fmt.Errorf("%q has not opened the group; its program must answer Host.Wanted, or open the group as a Standby", id)
			case silence == nil || within.Err() == nil:
				silence = fmt.Errorf("%q does not answer at %s: %s", id, addr, strings.Replace(unreachable(err).Error(), "a member", "it", 1))
			}
		}
		select {
		case <-time.After(n.cfg.FailureTimeout / log.SuspectTicks):
		case <-n.ctx.Done():
		case <-within.Done():
			switch {
			case silence == nil:
				return 0, n.explain(within)
			case ctx.Err() != nil:
				return 0, fmt.Errorf("%w: %w", silence, ctx.Err())
			}
			return 0, silence
		}
	}
	return 0, n.refusal()
}

// checkAdvertised returns an error unless the node found at addr is also at the address that it
// advertises. The members store that one, and would lose the node with their first connections.
func (n *Node) checkAdvertised(ctx context.Context, found log.Claim, addr string) error {
	if found.Addr == "" || found.Addr == addr || found.Member.ID == n.cfg.ID {
		return nil
	}
	if there, err := n.network.transport.DiscoverClaim(ctx, found.Addr); err == nil && there.Member == found.Member {
		return nil
	}
	return fmt.Errorf("%q answers at %s, but not at %s, which it advertises; set its Advertise to an address that the members can dial",
		found.Member.ID, addr, found.Addr)
}

// misfit returns why the node that has answered at an address cannot be the one that was meant.
// One of another cluster fails the handshake.
func misfit(found log.Claim, id, addr string, member bool) error {
	switch {
	case found.Member.ID != id:
		return fmt.Errorf("the node at %s is %q, not %q", addr, found.Member.ID, id)
	case member:
	case found.Protocol < 2:
		return fmt.Errorf("%q at %s runs an earlier release, which cannot be a standby", id, addr)
	case founding(found):
		return fmt.Errorf("%q at %s is founding a cluster of its own; start it with Standby, and without Peers or a call of Found", id, addr)
	}
	return nil
}

// founding reports whether a node is a founder whose cluster has yet to form.
func founding(c log.Claim) bool { return c.Cluster.IsZero() && c.Founders != 0 }

// whyUnchanged is the error of a ChangeMembers whose context has ended, or nil for another call.
func (l *loop) whyUnchanged(ctx context.Context, ticket uint64) error {
	for _, c := range l.replica.Status().Changes {
		if c.Ticket == ticket && !c.Proposed {
			return fmt.Errorf("%w: it was waiting for %s: %w", ErrRefused, c.Awaits, l.whyLate(ctx))
		}
	}
	return nil
}
