package transport

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/heardof/heardof/log"
)

// ErrHeld matches a refusal whose only cause is that another node holds the ID
// for now. It passes by itself if that node has stopped, as after a restart.
var ErrHeld = errors.New("another node holds the ID")

// heldPrefix begins the text of every refusal that a rival causes. It is part of
// the wire format, since releases without sessions give no other sign.
const heldPrefix = "another node with the ID "

// errOusted ends the connections of a node that has lost its ID to a rival.
var errOusted = errors.New("another node has taken over the ID")

// rivals reports whether two claims to one ID are known to be two processes'.
func rivals(a, b log.Claim) bool {
	return a.Member != b.Member || a.Session != b.Session && a.Session != 0 && b.Session != 0
}

// heldError is the objection to a node whose ID another one holds.
type heldError struct {
	holder log.Claim
	addr   string
	final  bool
}

func (e *heldError) Error() string {
	return fmt.Sprintf("%s%q is running at %s", heldPrefix, e.holder.Member.ID, e.addr)
}

// holderIn returns the claim that a refusal for this objection carries, or zero.
func holderIn(objection error) log.Claim {
	if held := new(*heldError); errors.As(objection, held) && (*held).final {
		return (*held).holder
	}
	return log.Claim{}
}

// holder returns a connection by which a rival of c holds the ID, or nil. Only
// the urgent lane renews a hold by delivering, but any lane begins one by
// opening: else two rivals would close each other's lanes until an urgent one
// got in. The caller holds p.mu.
func (p *peer) holder(c *tie) *tie {
	for _, old := range p.ties {
		if old.inbound && old.lane < standingLanes && !old.bereft && old.ctx.Err() == nil &&
			rivals(old.claim, c.claim) && !sameStart(old.claim, c.beats) && old.silentFor() < p.silence {
			return old
		}
	}
	return nil
}

// objection returns the hold that is in c's way, and a channel that is closed
// when its connection ends.
func (p *peer) objection(c *tie) (held *heldError, ended <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if old := p.holder(c); old != nil {
		return &heldError{holder: old.claim, addr: old.addr}, old.ctx.Done()
	}
	return nil, nil
}

// contest returns an error unless c may have p's ID. It displaces nobody, as c's
// handshake may yet fail: attach does that.
func (t *Transport) contest(p *peer, c *tie) error {
	held, ended := p.objection(c)
	if held == nil {
		return nil
	}
	// After a restart, the old connections' end may be just about to be read.
	patience := time.NewTimer(t.timing.parting)
	defer patience.Stop()
	for waiting := true; waiting; {
		select {
		case <-ended:
		case <-patience.C:
			waiting = false
		}
		if held, ended = p.objection(c); held == nil {
			return nil
		}
	}
	verdict := t.cfg.Contest(held.holder, c.claim)
	if verdict == log.Prefer {
		c.beats = held.holder
		return nil
	}
	held.final = verdict == log.Reject
	return held
}

// noteRejection passes on that the node at the other end of conn has turned self
// away for good. A rejection of an earlier start says nothing of the present one.
func (t *Transport) noteRejection(conn net.Conn, by string, self, holder log.Claim) {
	if holder.Member.ID == self.Member.ID && sameStart(self, *t.self.Load()) && t.checkName(conn, by) == nil {
		t.cfg.Rejected(by, holder)
	}
}
