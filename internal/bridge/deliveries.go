package bridge

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// Whoever keeps one delivery keeps its neighbours from being collected, with all that they
// point to. So only a few share an allocation, and only those without bulk.
const (
	sharedMessages = 16
	maxSharedBytes = 1 << 10
)

// Deliveries makes the lists of messages that one connection passes to its receivers.
// It never hands out memory twice, so a receiver may keep its list. The zero value is ready.
type Deliveries struct{ free []log.Message }

// Clone returns a copy of messages that has no spare capacity.
func (d *Deliveries) Clone(messages []log.Message) []log.Message {
	n := len(messages)
	for i := range messages {
		if m := &messages[i]; n > sharedMessages/4 || m.Urgent() || m.Snapshot != nil || len(m.Body)+len(m.Data) > maxSharedBytes {
			return slices.Clip(slices.Clone(messages))
		}
	}
	if len(d.free) < n {
		d.free = make([]log.Message, sharedMessages)
	}
	list := d.free[:n:n]
	d.free = d.free[copy(list, messages):]
	return list
}
