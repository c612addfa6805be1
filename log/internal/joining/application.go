package joining

import (
	"errors"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// Application is the newcomer's side: a replica that has not been admitted yet.
type Application struct {
	peers   *peers.Table
	role    members.Role
	refusal error
}

// Apply returns the Application for a role. With a zero role, the replica only asks to
// replace the member that has its ID.
func Apply(table *peers.Table, role members.Role) *Application {
	return &Application{peers: table, role: role}
}

// Tick sends the application to all peers. Known is the latest epoch that the replica knows
// of. A replacement applies until it has caught up, which may be over a slow link, so the
// application is repeated less often once a peer answers.
func (a *Application) Tick(known uint64) {
	now := a.peers.Now()
	if now%timing.IdleTicks != 1 && a.peers.Any((*peers.Peer).Linked) {
		return
	}
	application := &wire.Application{Known: known, Role: a.role, Waited: now}
	for _, p := range a.peers.All() {
		p.Send(wire.Message{Kind: wire.KindJoin, Application: application})
	}
}

// OnRefusal takes in the coordinator's refusal, and reports whether its reason is new.
func (a *Application) OnRefusal(m *wire.Message) (news bool) {
	reason := string(m.Body)
	if a.role == members.Witness && wire.ProtocolOf(m) < 2 { // it has taken the role for none
		reason = "a witness needs protocol version 2, and the coordinator runs an earlier release; upgrade every member first"
	}
	if news = a.refusal == nil || a.refusal.Error() != reason; news {
		a.refusal = errors.New(reason)
	}
	return news
}

// Refusal returns the last reason that the cluster has given for not admitting the replica, or nil.
func (a *Application) Refusal() error { return a.refusal }
