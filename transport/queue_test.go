package transport

import (
	"testing"

	"github.com/heardof/heardof/log"
)

func fill(q *queue, m *log.Message) (count int) {
	for q.push(m) {
		count++
	}
	return count
}

func TestAFullBulkQueueAdmitsOneLargestMessage(t *testing.T) {
	limits := laneBulk.limits()
	largest := &log.Message{Data: make([]byte, log.MaxData)}
	for size, want := range map[int]int{0: limits.queueCount, 1 << 20: limits.queueSize >> 20} {
		q, small := queue{limits: limits}, batch(1, size)
		if got := fill(&q, small); got != want {
			t.Errorf("the queue took %d messages of %d bytes, want %d", got, size, want)
		}
		if got := fill(&q, largest); got != 1 {
			t.Errorf("the full queue took %d of the largest", got)
		}
		if got := len(q.take(nil)); got != want+1 {
			t.Errorf("the queue gave back %d messages, want %d", got, want+1)
		}
		if first, then := fill(&q, largest), fill(&q, small); first != 1 || then != want {
			t.Errorf("the emptied queue took %d of the largest and then %d small, want 1 and %d", first, then, want)
		}
	}
}
