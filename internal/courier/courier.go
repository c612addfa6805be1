// Package courier gets small items to another host over notes that may be lost, repeated or late.
// It does no I/O.
//
// Invariant: a host has one page at most on its way to each other, so no number of items floods a
// link or the receiver. An item stays queued until its page is acknowledged, and the receiver
// acknowledges a page only when it has taken all of it in.
package courier

const (
	// PageBytes bounds a page, if no item is larger.
	PageBytes = 12 << 10
	// QueueBytes bounds what waits for one host.
	QueueBytes = 32 << 20

	// What an item costs beside its bytes, in a page and in the queue.
	pageOverhead, queueOverhead = 4, 64
	// resendTicks is how long a page waits for its acknowledgement.
	resendTicks = 2
)

// Page is some items. Its Number is never zero.
//
// It is sent by field position: only add fields, at the end.
type Page struct {
	Number uint64
	Items  []string
}

// Outbox holds the items for one host.
type Outbox struct {
	queue  []string
	queued map[string]struct{}
	bytes  int
	number uint64
	sent   *Page
	waited int
}

// NewOutbox returns an Outbox whose numbers follow a random one, so that no
// page is taken for a repeat of one from an earlier process.
func NewOutbox(random uint32) *Outbox { return &Outbox{number: uint64(random) << 31} }

// Add queues an item, unless the same is waiting already or the queue is full.
func (o *Outbox) Add(item string) {
	if _, waits := o.queued[item]; waits || o.bytes+len(item)+queueOverhead > QueueBytes {
		return
	}
	if o.queued == nil {
		o.queued = map[string]struct{}{}
	}
	o.queue, o.queued[item], o.bytes = append(o.queue, item), struct{}{}, o.bytes+len(item)+queueOverhead
}

// Next returns the page to send now, or nil.
func (o *Outbox) Next() *Page {
	if o.sent != nil {
		if o.waited < resendTicks {
			return nil
		}
		o.waited = 0
		return o.sent
	}
	if len(o.queue) == 0 {
		o.queue, o.queued = nil, nil
		return nil
	}
	o.number++
	o.sent, o.waited = &Page{Number: o.number}, 0
	for size := 0; len(o.queue) > 0; o.queue = o.queue[1:] {
		item := o.queue[0]
		if size += len(item) + pageOverhead; size > PageBytes && len(o.sent.Items) > 0 {
			break
		}
		o.sent.Items, o.bytes = append(o.sent.Items, item), o.bytes-len(item)-queueOverhead
		delete(o.queued, item)
	}
	return o.sent
}

// Acknowledged takes the number of a page that has been taken in.
func (o *Outbox) Acknowledged(number uint64) {
	if o.sent != nil && o.sent.Number == number {
		o.sent = nil
	}
}

// Tick lets time pass.
func (o *Outbox) Tick() { o.waited = min(o.waited+1, resendTicks) }

// Inbox follows the pages from one host. The zero Inbox has had none.
type Inbox struct {
	taking, taken uint64
	owed          bool
}

// Take reports whether to act on a page's items, and then to call Taken.
func (in *Inbox) Take(p *Page) bool {
	if p.Number == in.taken {
		in.owed = true
	} else if in.taking == 0 && p.Number != 0 {
		in.taking = p.Number
		return true
	}
	return false
}

// Taken says that the page has been dealt with.
func (in *Inbox) Taken() { in.taking, in.taken, in.owed = 0, in.taking, true }

// Acknowledgement returns the number to send now, or zero.
func (in *Inbox) Acknowledgement() uint64 {
	if !in.owed {
		return 0
	}
	in.owed = false
	return in.taken
}
