package gossip

import (
	stdlog "log"
	"log/slog"
	"strings"
	"sync"
)

// logWriter passes memberlist's lines to slog. It can be closed because
// memberlist's timers still fire, and log, after its Shutdown.
type logWriter struct {
	mu     sync.Mutex
	logger *slog.Logger
}

func (w *logWriter) std() *stdlog.Logger { return stdlog.New(w, "", 0) }

// Write implements io.Writer.
func (w *logWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.logger != nil {
		w.logger.Debug("gossip", "line", strings.TrimSpace(string(line)))
	}
	return len(line), nil
}

func (w *logWriter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.logger = nil
}
