package transport

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"
)

const (
	// A topic is logged at most reportBurst times in each reportPeriod.
	reportBurst  = 3
	reportPeriod = time.Minute
	// Beyond maxTopics, new subjects share one topic for each message.
	maxTopics = 128
)

// reporter is a logger that neither a dead peer nor a stranger can flood.
type reporter struct {
	logger *slog.Logger

	mu     sync.Mutex
	topics map[topic]tally
}

// topic is a constant message, and whom or what it is about.
type topic struct{ msg, subject string }

type tally struct {
	since              time.Time
	logged, suppressed int
}

func newReporter(logger *slog.Logger) *reporter {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	return &reporter{logger: logger, topics: make(map[topic]tally)}
}

func (r *reporter) log(level slog.Level, msg, subject string, args ...any) {
	ctx := context.Background()
	if !r.logger.Enabled(ctx, level) {
		return
	}
	suppressed, ok := r.allow(topic{msg, subject}, time.Now())
	if !ok {
		return
	}
	if suppressed > 0 {
		args = append(args, "suppressed", suppressed)
	}
	r.logger.Log(ctx, level, msg, args...)
}

// allow reports whether to log, and how many lines were held back before this one.
func (r *reporter) allow(key topic, now time.Time) (suppressed int, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	expired := func(_ topic, t tally) bool { return now.Sub(t.since) >= reportPeriod }
	if _, known := r.topics[key]; !known && len(r.topics) >= maxTopics {
		if maps.DeleteFunc(r.topics, expired); len(r.topics) >= maxTopics {
			key.subject = ""
		}
	}
	t, known := r.topics[key]
	if !known || expired(key, t) {
		t.since, t.logged = now, 0
	}
	if ok = t.logged < reportBurst; ok {
		t.logged++
		suppressed, t.suppressed = t.suppressed, 0
	} else {
		t.suppressed++
	}
	r.topics[key] = t
	return suppressed, ok
}
