package transport

import "github.com/heardof/heardof/log"

// queue holds the messages that wait for a lane's writer.
//
// Beyond its limits it has one reserved place for a large message. So a message
// of the largest size gets in however many small ones are waiting, and leaves
// room for the small ones that follow it.
type queue struct {
	limits   laneLimits
	messages []log.Message
	// count and size leave out the message in the reserved place.
	count, size int
	reserved    bool
}

// push reports whether there was room for a copy of *m.
func (q *queue) push(m *log.Message) bool {
	size := len(m.Body) + len(m.Data)
	switch {
	case q.count < q.limits.queueCount && q.size+size <= q.limits.queueSize:
		q.count++
		q.size += size
	case size > largeMessage && !q.reserved:
		q.reserved = true
	default:
		return false
	}
	q.messages = append(q.messages, *m)
	return true
}

// short reports whether the queue is quick to write.
func (q *queue) short() bool { return !q.reserved && q.count <= directCount && q.size <= directSize }

// take empties the queue, which goes on in the memory of spare.
func (q *queue) take(spare []log.Message) []log.Message {
	messages := q.messages
	*q = queue{limits: q.limits, messages: spare[:0]}
	return messages
}
