package log

import "github.com/heardof/heardof/log/internal/lane"

// Arriving reports that part of a message which is not urgent has come from a
// member. A runtime should call it about once a tick while a message is slow to
// arrive. Otherwise a link below 5 MB/s can be taken for a broken one.
func (r *Replica) Arriving(from Member) {
	if p := r.peer(from); p != nil {
		p.arrivals++
	}
}

// tickLanes finds the links whose heartbeats arrive while their bulk data does
// not. Such a link counts as cut, so that messages and elections go around it.
func (r *Replica) tickLanes() {
	for _, p := range r.peers {
		switch {
		case !p.record.Exact: // an earlier release counts no arrivals
			p.lane = lane.Watch{}
		case !p.direct.fresh(r.now) || !p.listens:
			p.lane.Excuse(r.now)
		case p.lane.Tick(r.now):
			pulse := Message{Kind: KindEcho}
			r.sign(&pulse)
			r.hand(p, &pulse)
		}
	}
}

// sendEchoes comes last in a Flush, so that each follows all that it vouches for.
func (r *Replica) sendEchoes() {
	for _, p := range r.peers {
		if !r.linked(p) {
			continue
		}
		if number := p.echo.Due(r.now); number != 0 {
			r.send(p, Message{Kind: KindEcho, Session: r.identity.Session, Ticket: number})
		}
		if p.loading {
			continue // its answer is still to be sent
		}
		if t, owed := p.echo.Pay(); owed {
			r.send(p, Message{Kind: KindEchoReply, Session: t.Session, Ticket: t.Number})
		}
	}
}

// drained reports whether all that source had to send has come or is lost. Until
// then, asking again would only put a second copy behind the first. Where no
// echo can return, time alone has to tell.
func (r *Replica) drained(f *lane.Fence, source *peer) bool {
	return source == nil || !source.record.Exact || !r.linked(source) || f.Passed(&source.echo)
}

// overdue reports whether to ask again for data that source owes.
func (r *Replica) overdue(p *patience, source *peer) bool {
	return r.now >= p.due && r.drained(&p.fence, source) && p.expired(r.now)
}
