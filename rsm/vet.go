package rsm

import (
	"context"
	"errors"
	"runtime/debug"
	"time"

	"github.com/heardof/heardof/log"
)

// vetTimeout bounds the context of a call of Config.AllowJoin.
const vetTimeout = 30 * time.Second

// vet asks Config.AllowJoin about a joiner. It has a goroutine to itself that nothing waits
// for. The replica limits how many there are.
func (n *Node) vet(j log.Joiner) {
	ctx, cancel := context.WithTimeout(n.ctx, vetTimeout)
	defer cancel()
	refusal := errors.New("its AllowJoin hook failed; see the coordinator's log")
	defer func() {
		if r := recover(); r != nil {
			n.cfg.Logger.Error("AllowJoin has panicked, so the join is refused", "joiner", j.Member.ID, "panic", r, "stack", string(debug.Stack()))
		}
		n.inbox.post(func(l *loop) { l.replica.Vetted(j.Member, refusal) })
	}()
	asked := MemberChange{ID: j.Member.ID, Addr: j.Addr, Role: Voter}
	if j.Role != log.Candidate {
		asked.Role = roleOf(j.Role)
	}
	if err := n.cfg.AllowJoin(ctx, asked); err != nil {
		refusal = errors.New(err.Error()) // the user's Error method must not run on the loop either
	} else {
		refusal = nil
	}
}
