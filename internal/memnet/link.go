package memnet

import (
	"slices"
	"time"
)

// segment is how many bytes a connection sends in its turn on a link with a Rate.
const segment = 1460

// Link is one direction between two hosts. The zero Link is instant and works.
type Link struct {
	// Delay is how long a byte travels.
	Delay time.Duration
	// Rate is the bytes per second, which busy connections share equally. Zero is no limit.
	Rate int
	// Cut holds back all bytes and closings until it ends, as TCP would by
	// sending them again. Connects hang, in both directions.
	Cut bool
	// CutLanes is Cut for what the dialer sends on these lanes only. Connects succeed.
	CutLanes Lanes
	// PassHandshakes lets the handshake of a cut lane through, so that the lane
	// looks connected and carries nothing.
	PassHandshakes bool
}

// route is a link with its traffic.
type route struct {
	Link
	to      *Host
	carried int64
	// waiting are the pipes that have something to send, in the order of their turns.
	waiting []*pipe
	// freeAt is when the last segment will have left. A timer is set for it if due holds.
	freeAt time.Time
	due    bool
}

// offer gives p turns until it has sent everything.
func (r *route) offer(p *pipe) {
	if !slices.Contains(r.waiting, p) {
		r.waiting = append(r.waiting, p)
	}
	r.transmit()
}

func (r *route) withdraw(p *pipe) {
	r.waiting = slices.DeleteFunc(r.waiting, func(q *pipe) bool { return q == p })
}

// transmit sends all that can leave now.
func (r *route) transmit() {
	for !r.Cut && !r.to.vanished && !r.due {
		i := slices.IndexFunc(r.waiting, func(p *pipe) bool { _, ok := r.allowance(p); return ok })
		if i < 0 {
			return
		}
		now := time.Now()
		if now.Before(r.freeAt) {
			r.due = true
			time.AfterFunc(r.freeAt.Sub(now), r.resume)
			return
		}
		p := r.waiting[i]
		r.waiting = slices.Delete(r.waiting, i, i+1)
		size, _ := r.allowance(p)
		if r.freeAt = now; r.Rate > 0 {
			size = min(size, segment)
			r.freeAt = now.Add(time.Duration(size) * time.Second / time.Duration(r.Rate))
		}
		r.carried += size
		if more := p.send(size, r.freeAt.Add(r.Delay)); more {
			r.waiting = append(r.waiting, p)
		}
	}
}

func (r *route) resume() {
	r.to.network.mu.Lock()
	defer r.to.network.mu.Unlock()
	r.due = false
	r.transmit()
}

// allowance returns how many of p's bytes may leave, and whether p may take a
// turn. A closing takes a turn with no bytes.
func (r *route) allowance(p *pipe) (size int64, ok bool) {
	switch {
	case r.CutLanes&p.opening.lane == 0:
		return p.written - p.sent, true
	case r.PassHandshakes:
		return p.opening.size - p.sent, p.opening.size > p.sent
	}
	return 0, false
}
