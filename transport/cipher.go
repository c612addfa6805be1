package transport

import (
	"net"
	"sync"
)

// cipherWriter lets a host write to TLS without waiting, which crypto/tls cannot do by
// itself: it collects the encrypted records, and then offers them to the socket. So a heartbeat
// needs no second goroutine, which a busy process could keep waiting until the host seems failed.
// Only one goroutine at a time may use it.
type cipherWriter struct {
	secured  securedConn
	tryWrite func([]byte) int
	// unsent is the records that the socket has yet to take.
	unsent []byte

	// mu guards records, since crypto/tls also writes an alert when a read fails.
	mu      sync.Mutex
	records []byte
}

// newCipherWriter takes over all writing to conn. It returns nil unless conn is TLS over TCP.
func newCipherWriter(conn net.Conn, heartbeats bool) *cipherWriter {
	secured, ok := conn.(securedConn)
	if !ok {
		return nil
	}
	w := &cipherWriter{secured: secured, tryWrite: nonBlockingWrite(secured.under.Conn, heartbeats)}
	if w.tryWrite == nil {
		return nil
	}
	secured.under.divert = w.collect
	return w
}

func (w *cipherWriter) collect(record []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.records = append(w.records, record...)
}

// encrypt needs unsent to be empty, and fills it.
func (w *cipherWriter) encrypt(p []byte) error {
	_, err := w.secured.Write(p)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unsent, w.records = w.records, w.unsent
	return err
}

// behind reports whether an attempt has left something for drain. It may be called on nil.
func (w *cipherWriter) behind() bool { return w != nil && len(w.unsent) > 0 }

// attempt takes all of p or nothing, and returns how much that was.
func (w *cipherWriter) attempt(p []byte) int {
	if w.behind() || w.encrypt(p) != nil {
		return 0
	}
	w.unsent = w.unsent[:copy(w.unsent, w.unsent[w.tryWrite(w.unsent):])]
	return len(p)
}

// drain waits until the socket has taken what is unsent. It may be called on nil.
func (w *cipherWriter) drain() error {
	if !w.behind() {
		return nil
	}
	_, err := w.secured.under.Conn.Write(w.unsent)
	w.unsent = w.unsent[:0]
	return err
}

// Write implements io.Writer.
func (w *cipherWriter) Write(p []byte) (int, error) {
	if err := w.drain(); err != nil {
		return 0, err
	}
	if err := w.encrypt(p); err != nil {
		return 0, err
	}
	return len(p), w.drain()
}
