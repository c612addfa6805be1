package rsm

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/heardof/heardof/internal/balance"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/internal/courier"
	"github.com/heardof/heardof/internal/marks"
)

// forgetTicks is for how many failure timeouts items wait for a host that is down. All that
// matters is said again when a link comes up.
const forgetTicks = 120

// hostNote is what one host tells another, outside any group.
//
// It is sent by field position: only add fields, at the end.
type hostNote struct {
	// Groups is how many the sender has open.
	Groups  uint32
	Page    *courier.Page // of encoded items
	Taken   uint64        // the number of a page
	Balance *balance.Note
}

// item is news of one group that must not be lost.
//
// It is sent by field position: only add fields, at the end.
type item struct {
	Kind itemKind
	Name string
	Mark *marks.Mark
	// Call numbers a question, in its item and in the answers.
	Call uint64
	// Named says of a booking that the caller of Drain has named the receiver.
	Named bool
}

type itemKind uint8

const (
	itemHasMarks itemKind = iota + 1 // asks for an itemHolds for each name
	itemHolds                        // asks for an itemDeleted for each mark of the name
	itemDeleted                      // with a Call, it asks for an itemGone
	itemGone                         // its Mark, if any, is the group as the sender knew it
	itemMissing                      // the sender lacks a group that has written to it, and asks for an itemExpected
	itemExpected                     // the receiver is a member of the group in Mark
	itemInvited                      // the receiver is about to be added to it
	itemPinned                       // an operator makes the receiver the coordinator
	itemBook                         // the sender is about to move the group to the receiver, which answers with one of the next two
	itemBooked
	itemUnavailable
	itemUnbook
)

// post is a host's dealings with the other hosts. Its lock is taken after the host's.
type post struct {
	mu       sync.Mutex
	peers    map[string]*correspondent
	balancer *balance.Balancer
	draining int // calls of Drain
	// drained says that Drain has been called since the host was last named as a target.
	drained bool
	// due holds a token when there may be something to send.
	due chan struct{}
}

type correspondent struct {
	out       *courier.Outbox
	in        courier.Inbox
	up        bool
	downTicks int
	groups    int // as it last said
}

func (p *post) init() {
	p.peers, p.balancer, p.due = map[string]*correspondent{}, balance.New(rand.Uint32()), make(chan struct{}, 1)
}

// peer needs the lock.
func (p *post) peer(id string) *correspondent {
	if p.peers[id] == nil {
		p.peers[id] = &correspondent{out: courier.NewOutbox(rand.Uint32())}
	}
	return p.peers[id]
}

// update calls fn under the lock, and has whatever comes of it sent.
func (p *post) update(fn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	fn()
	signal(p.due)
}

func (p *post) send(to string, it item) {
	encoded := string(codec.Append(nil, &it))
	p.update(func() { p.peer(to).out.Add(encoded) })
}

// linked returns the hosts that are up, and how many groups each has open.
func (p *post) linked() map[string]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	up := map[string]int{}
	for id, c := range p.peers {
		if c.up {
			up[id] = c.groups
		}
	}
	return up
}

func (p *post) tick() {
	p.balancer.Tick()
	for id, c := range p.peers {
		if c.out.Tick(); c.up {
			c.downTicks = 0
		} else if c.downTicks++; c.downTicks > forgetTicks {
			delete(p.peers, id)
		}
	}
}

// correspond sends the host's notes until it stops.
func (h *Host) correspond() {
	ticker := time.NewTicker(h.cfg.FailureTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			h.post.update(h.post.tick)
		case <-h.post.due:
			h.flushPost()
		case <-h.ctx.Done():
			return
		}
	}
}

func (h *Host) flushPost() {
	p := &h.post
	p.mu.Lock()
	defer p.mu.Unlock()
	tell := func(to string, note hostNote) {
		note.Groups = uint32(h.count.Load())
		h.mux.Tell(to, codec.Append(nil, &note))
	}
	for id, c := range p.peers {
		if !c.up {
			continue
		}
		if note := (hostNote{Page: c.out.Next(), Taken: c.in.Acknowledgement()}); note != (hostNote{}) {
			tell(id, note)
		}
	}
	notes, handovers := p.balancer.Flush()
	for _, e := range notes {
		tell(e.To, hostNote{Balance: &e.Note})
	}
	for _, handover := range handovers {
		h.chores.Go(func() { h.handOver(handover) })
	}
}

// greet tells the post of a link, and a host that has come up whether to ask for marks.
func (h *Host) greet(id string, up bool) {
	h.post.update(func() {
		h.post.peer(id).up = up
		h.post.balancer.Link(id, up)
	})
	h.mu.Lock()
	defer h.mu.Unlock()
	if up && h.marks.Len() > 0 {
		h.post.send(id, item{Kind: itemHasMarks})
	}
	for watch := range h.watches {
		if !up && watch.host == id {
			watch.cancel()
		}
	}
	for name, b := range h.bookings {
		if b.over() {
			delete(h.bookings, name)
		} else if !up && b.by == id {
			h.endBooking(name)
		}
	}
	for _, d := range h.deletions {
		signal(d.news)
	}
}

// takeNote must not block, so a page's items get a goroutine. A host sends no more until that has ended.
func (h *Host) takeNote(from string, encoded []byte) {
	note, err := codec.Decode[hostNote](encoded)
	if err != nil {
		return
	}
	var c *correspondent
	var fresh bool
	h.post.update(func() {
		c = h.post.peer(from)
		c.groups = int(note.Groups)
		c.out.Acknowledged(note.Taken)
		if fresh = note.Page != nil && c.in.Take(note.Page); note.Balance != nil {
			h.post.balancer.Receive(from, *note.Balance)
		}
	})
	if fresh {
		h.spawn(func() {
			for _, encoded := range note.Page.Items {
				if it, err := codec.Decode[item]([]byte(encoded)); err == nil {
					h.takeItem(from, it)
				}
			}
			h.post.update(c.in.Taken)
		})
	}
}

// takeItem ignores what it does not understand, which may come from a later release.
func (h *Host) takeItem(from string, it item) {
	switch named := checkGroupName(it.Name) == nil && (it.Mark == nil || it.Mark.Key.Name == it.Name); {
	case it.Kind == itemHasMarks:
		h.askForMarks(from)
	case !named:
	case it.Kind == itemHolds:
		h.tellMarks(from, it.Name)
	case it.Kind == itemGone:
		h.noteGone(from, it)
	case it.Kind == itemMissing:
		h.confirmMissing(from, it.Name)
	case it.Kind == itemPinned:
		h.post.update(func() { h.post.balancer.Pin(it.Name) })
	case it.Kind >= itemBook && it.Kind <= itemUnbook:
		h.takeBooking(from, it)
	case it.Mark == nil:
	case it.Kind == itemDeleted:
		h.takeMark(from, it)
	case it.Kind == itemExpected || it.Kind == itemInvited:
		h.noteWanted(from, it.Mark, it.Kind == itemInvited)
	}
}

// spawn runs fn on a goroutine that the host waits for before it closes its store. It
// reports false if the host has begun to stop.
func (h *Host) spawn(fn func()) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Err() != nil {
		return false
	}
	h.chores.Go(fn)
	return true
}
