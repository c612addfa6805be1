package rsm

import (
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// inbox carries events to the loop. Its channels are short: when the loop is
// behind, readers block and TCP slows the senders down.
type inbox struct {
	urgent, bulk chan delivery
	// errands are the rare events, as functions for the loop to run.
	errands    chan func(*loop)
	latestHint atomic.Pointer[[]string]
	// wake says that something other than a channel has news.
	wake     chan struct{}
	stopping <-chan struct{}
}

// delivery is messages from one peer, or the address that it has connected
// from, or with neither, the news that it is gone. They share a channel so that
// they keep their order.
type delivery struct {
	from     log.Member
	messages []log.Message
	addr     string
}

func newInbox(stopping <-chan struct{}) inbox {
	return inbox{
		urgent: make(chan delivery, 64), bulk: make(chan delivery, 4), errands: make(chan func(*loop)),
		wake: make(chan struct{}, 1), stopping: stopping,
	}
}

func (in *inbox) poke() { signal(in.wake) }

func (in *inbox) receive(from log.Member, messages []log.Message) {
	if len(messages) == 0 {
		return
	}
	lane := in.bulk
	if messages[0].Urgent() {
		lane = in.urgent
	}
	put(lane, delivery{from: from, messages: messages}, in.stopping)
}

func (in *inbox) down(id string) { put(in.urgent, delivery{from: log.Member{ID: id}}, in.stopping) }

func (in *inbox) located(m log.Member, addr string) {
	if addr != "" {
		put(in.urgent, delivery{from: m, addr: addr}, in.stopping)
	}
}

func (in *inbox) arriving(from log.Member) { in.post(func(l *loop) { l.replica.Arriving(from) }) }

func (in *inbox) post(errand func(*loop)) { put(in.errands, errand, in.stopping) }

func (in *inbox) hint(ranked []string) {
	in.latestHint.Store(&ranked)
	in.poke()
}

func put[T any](c chan<- T, v T, stopping <-chan struct{}) {
	select {
	case c <- v:
	case <-stopping:
	}
}

// signal leaves a token in c, whose capacity is one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
