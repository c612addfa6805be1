package rsm

import (
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// inbox carries events from the network to the loop. Its channels are short:
// when the loop is behind, readers block and TCP slows the senders down.
type inbox struct {
	urgent, bulk chan delivery
	refusals     chan refusal
	latestHint   atomic.Pointer[[]string]
	// wake says that something other than a channel has news.
	wake     chan struct{}
	stopping <-chan struct{}
}

// delivery is messages from one peer, or without any, the news that it is gone.
type delivery struct {
	from     log.Member
	messages []log.Message
}

type refusal struct {
	id  string
	err error
}

func newInbox(stopping <-chan struct{}) inbox {
	return inbox{
		urgent: make(chan delivery, 64), bulk: make(chan delivery, 4), refusals: make(chan refusal),
		wake: make(chan struct{}, 1), stopping: stopping,
	}
}

func (in *inbox) poke() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

func (in *inbox) receive(from log.Member, messages []log.Message) {
	if len(messages) == 0 {
		return
	}
	lane := in.bulk
	if messages[0].Urgent() {
		lane = in.urgent
	}
	put(lane, delivery{from, messages}, in.stopping)
}

// down shares the heartbeats' channel, so that it cannot overtake the last one.
func (in *inbox) down(id string) { put(in.urgent, delivery{from: log.Member{ID: id}}, in.stopping) }

func (in *inbox) refused(id string, err error) { put(in.refusals, refusal{id, err}, in.stopping) }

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
