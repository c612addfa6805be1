package server

import (
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"
)

const handshakeLogEvery = time.Minute

// hungUp matches the end of a handshake error whose client left or fell silent,
// as a load balancer's TCP probe does, or was closed to make room.
var hungUp = regexp.MustCompile(`(: EOF|connection reset by peer|closed by the remote host\.|i/o timeout|closed network connection)$`)

// errorLog takes the lines of an http.Server. Anyone can make a TLS handshake
// fail, so those lines are limited, or they would fill the disk.
type errorLog struct {
	logger *slog.Logger

	mu      sync.Mutex
	next    time.Time // when a failed handshake may be logged again
	omitted int
}

func (l *errorLog) Write(p []byte) (int, error) {
	line := strings.TrimSpace(string(p))
	if !strings.HasPrefix(line, "http: TLS handshake error") {
		l.logger.Warn(line)
	} else if !hungUp.MatchString(line) {
		l.handshakeFailed(line)
	}
	return len(p), nil
}

func (l *errorLog) handshakeFailed(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().Before(l.next) {
		l.omitted++
		return
	}
	l.logger.Warn(line, "omitted", l.omitted)
	l.next, l.omitted = time.Now().Add(handshakeLogEvery), 0
}
