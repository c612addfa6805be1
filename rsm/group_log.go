package rsm

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// groupLines is how many lines of one level a host's groups may log in a second. One
// event, such as a host's failure, can give thousands of groups the same thing to say.
const groupLines = 50

// groupLogs passes the lines of a host's groups on to its handler.
type groupLogs struct {
	next slog.Handler

	mu     sync.Mutex
	since  time.Time
	counts map[slog.Level]int // since then
}

func (g *groupLogs) forGroup(name string) slog.Handler { return groupHandler{g, name} }

func (g *groupLogs) logger(name string) *slog.Logger { return slog.New(g.forGroup(name)) }

// admit reports whether a line may be logged.
func (g *groupLogs) admit(level slog.Level, now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.counts == nil || now.Sub(g.since) >= time.Second {
		g.reportDropped()
		g.since, g.counts = now, map[slog.Level]int{}
	}
	g.counts[level]++
	return g.counts[level] <= groupLines
}

func (g *groupLogs) flush() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.reportDropped()
	g.counts = nil
}

func (g *groupLogs) reportDropped() {
	for level, count := range g.counts {
		if count > groupLines {
			slog.New(g.next).Log(context.Background(), level, "further lines of groups were left out", "lines", count-groupLines)
		}
	}
}

// groupHandler adds the group's name to each line, where With would keep a copy of the handler for each group.
type groupHandler struct {
	logs *groupLogs
	name string
}

func (h groupHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.logs.next.Enabled(ctx, level)
}

func (h groupHandler) Handle(ctx context.Context, r slog.Record) error {
	if !h.logs.admit(r.Level, r.Time) {
		return nil
	}
	return h.named().Handle(ctx, r)
}

func (h groupHandler) WithAttrs(attrs []slog.Attr) slog.Handler { return h.named().WithAttrs(attrs) }
func (h groupHandler) WithGroup(name string) slog.Handler       { return h.named().WithGroup(name) }

func (h groupHandler) named() slog.Handler {
	return h.logs.next.WithAttrs([]slog.Attr{slog.String("group", h.name)})
}
