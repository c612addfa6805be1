package rsm

import (
	"slices"
	"sync"

	"github.com/heardof/heardof/log"
)

// How many deliveries a lone node's lanes hold. When the loop is further behind,
// the readers block, and TCP slows the senders down.
const urgentRoom, bulkRoom = 64, 4

// A group shares its connections, so it must not block them. Past these limits it drops messages.
const (
	groupMessages = 4096
	groupBytes    = 2 * log.MaxData
	// messageOverhead is about what a message takes beside its data.
	messageOverhead = 512
)

// mailbox holds what the network has for the loop, in two lanes that each keep their order.
type mailbox struct {
	mu           sync.Mutex
	room         sync.Cond
	urgent, bulk []delivery
	closed       bool
	// share has no budget on a lone node. On a host it counts the bytes in both lanes.
	share share
}

// delivery is messages from one peer, or else other news of it for the loop to act on.
// They share a lane so that they keep their order.
type delivery struct {
	from     log.Member
	messages []log.Message
	weight   int
	news     news
	act      func(*loop)
}

type news uint8

const (
	newsMessages news = iota
	newsAddress
	newsDown
	newsUp
	newsArriving
	newsRefused
	newsRejected
	newsForeign
	newsCertificate
)

// add queues d on the urgent lane or the other, and reports false if there was no room.
func (m *mailbox) add(d delivery, urgent bool) bool {
	lane, limit := &m.bulk, bulkRoom
	if urgent {
		lane, limit = &m.urgent, urgentRoom
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.share.budget == nil && len(*lane) >= limit && !m.closed {
		m.room.Wait()
	}
	switch {
	case m.closed:
	case m.share.budget == nil:
		*lane = append(*lane, d)
	case d.news != newsMessages:
		m.note(d)
	case len(*lane) < groupMessages && (urgent || len(*lane) == 0 || (m.share.held.Load() < groupBytes && !m.share.over())):
		for i := range d.messages {
			d.weight += messageOverhead + len(d.messages[i].Data)
		}
		m.share.add(d.weight)
		*lane = append(*lane, d)
	default:
		return false
	}
	return true
}

// note queues news that is no message. In a full lane it takes the place of the same
// news of the same peer, so the lane stays bounded and the latest of each kind is kept.
func (m *mailbox) note(d delivery) {
	if len(m.urgent) >= groupMessages {
		m.urgent = slices.DeleteFunc(m.urgent, func(old delivery) bool { return old.news == d.news && old.from.ID == d.from.ID })
	}
	m.urgent = append(m.urgent, d)
}

// take empties a lane, which goes on in the memory of spare.
func (m *mailbox) take(lane *[]delivery, spare []delivery) []delivery {
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := *lane
	if len(taken) == 0 {
		return spare[:0]
	}
	*lane = spare[:0]
	m.room.Broadcast()
	weight := 0
	for i := range taken {
		weight += taken[i].weight
	}
	m.share.add(-weight)
	return taken
}

// shrink lets go of the memory of lanes that are empty.
func (m *mailbox) shrink() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.urgent)+len(m.bulk) == 0 {
		m.urgent, m.bulk = nil, nil
	}
}

// close drops all that is there or comes.
func (m *mailbox) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed, m.urgent, m.bulk = true, nil, nil
	m.share.release()
	m.room.Broadcast()
}

func (in *inbox) tell(kind news, of string, act func(*loop)) {
	in.mail.add(delivery{news: kind, from: log.Member{ID: of}, act: act}, true)
	in.poke()
}

// These are the callbacks of a transport, or of a group's share of one.

func (in *inbox) Receive(from log.Member, messages []log.Message) {
	if len(messages) == 0 {
		return
	}
	urgent := messages[0].Urgent()
	if !in.mail.add(delivery{from: from, messages: messages}, urgent) && urgent {
		// A group that sleeps would wait for good for what is lost.
		in.Down(from.ID)
		in.Up(from.ID)
	}
	in.poke()
}

func (in *inbox) Located(m log.Member, addr string) {
	if addr != "" {
		in.tell(newsAddress, m.ID, func(l *loop) { l.replica.Locate(m, addr) })
	}
}

func (in *inbox) Down(id string) { in.tell(newsDown, id, func(l *loop) { l.replica.Disconnected(id) }) }

func (in *inbox) Up(id string) { in.tell(newsUp, id, func(l *loop) { l.replica.Connected(id) }) }

func (in *inbox) Arriving(from log.Member) {
	in.tell(newsArriving, from.ID, func(l *loop) { l.replica.Arriving(from) })
}

func (in *inbox) Refused(id string, err error) {
	in.tell(newsRefused, id, func(l *loop) { l.noteRefusal(id, err) })
}

// drain gives the replica what a lane holds.
func (l *loop) drain(lane *[]delivery) {
	l.taken = l.inbox.mail.take(lane, l.taken)
	for i := range l.taken {
		l.deliver(&l.taken[i])
	}
	clear(l.taken)
}

func (l *loop) deliver(d *delivery) {
	if d.act != nil {
		d.act(l)
	}
	for i := range d.messages {
		switch m := &d.messages[i]; {
		case l.repair.scouting && !m.Urgent():
			l.replica.Arriving(d.from) // a scout's store is in memory, so it takes in no data
		case m.Kind == log.KindRoster && l.network.awaitsFounders():
		case l.defers(d.from, m):
		default:
			l.replica.Receive(d.from, m)
		}
	}
}
