package wholenode

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"
)

// shownLogs is how many of the nodes' last logs a failure shows.
const shownLogs = 50

// trace is the operator's actions and the nodes' logs, in the order of time.
type trace struct {
	began   time.Time
	verbose io.Writer

	mu      sync.Mutex
	entries []entry
}

// entry is formatted only if it is shown, which few are.
type entry struct {
	node   string // empty for the operator
	record slog.Record
}

func (t *trace) act(format string, args ...any) {
	t.add(entry{record: slog.NewRecord(time.Now(), slog.LevelInfo, fmt.Sprintf(format, args...), 0)})
}

func (t *trace) add(e entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries = append(t.entries, e)
	if t.verbose != nil {
		t.print(t.verbose, &e)
	}
}

func (t *trace) print(out io.Writer, e *entry) {
	line := fmt.Sprintf("%8.3f ", e.record.Time.Sub(t.began).Seconds())
	if e.node != "" {
		line += fmt.Sprintf("      %s %s ", e.node, e.record.Level)
	}
	line += e.record.Message
	for a := range e.record.Attrs {
		line += " " + a.String()
	}
	fmt.Fprintln(out, line)
}

// summary returns all actions, with the last logs among them.
func (t *trace) summary() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	firstLog := len(t.entries)
	for logs := 0; firstLog > 0 && logs < shownLogs; {
		if firstLog--; t.entries[firstLog].node != "" {
			logs++
		}
	}
	var out strings.Builder
	for i := range t.entries {
		if e := &t.entries[i]; e.node == "" || i >= firstLog {
			t.print(&out, e)
		}
	}
	return out.String()
}

// nodeLog adds one process's logs to a trace.
type nodeLog struct {
	trace *trace
	name  string
}

// Enabled implements [slog.Handler].
func (nodeLog) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

// Handle implements [slog.Handler].
func (l nodeLog) Handle(_ context.Context, r slog.Record) error {
	l.trace.add(entry{l.name, r.Clone()})
	return nil
}

// WithAttrs implements [slog.Handler]. A node adds its ID, which the name has, and on a host its group.
func (l nodeLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		if a.Key == "group" {
			l.name = a.Value.String() + "@" + l.name
		}
	}
	return l
}

// WithGroup implements [slog.Handler].
func (l nodeLog) WithGroup(string) slog.Handler { return l }
