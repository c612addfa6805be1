package transport

import (
	"io"
	"net"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// frameWriter gathers frames into few writes, and reuses its buffers.
type frameWriter struct {
	conn io.Writer
	// offered counts the bytes given to conn, from before each write begins.
	offered atomic.Uint64

	// What is ready to leave is parts, then buf[cut:]. Parts alternate between
	// pieces of buf and large Data, of which there are borrowed bytes.
	buf      []byte
	cut      int
	parts    net.Buffers
	borrowed int
	// sent is how much of buf an attempt has written already.
	sent int
	// copyAll keeps large Data out of parts.
	copyAll bool
	// writing is consumed by a write. As a local it would escape to the heap.
	writing net.Buffers
}

// add appends m's frame, unless its head is too large.
func (w *frameWriter) add(m *log.Message) bool {
	start := len(w.buf)
	w.buf = heads.Append(beginFrame(w.buf), m)
	if len(w.buf)-start-headerSize > maxHead {
		w.buf = w.buf[:start]
		return false
	}
	w.finish(start, m.Data)
	return true
}

func (w *frameWriter) addNotice(cluster log.ClusterID) {
	start := len(w.buf)
	w.buf = beginFrame(w.buf)
	w.finish(start, cluster[:])
}

func (w *frameWriter) finish(start int, data []byte) {
	sealFrame(w.buf[start:], data)
	if len(data) <= maxCopied || w.copyAll {
		w.buf = append(w.buf, data...)
		return
	}
	w.parts = append(w.parts, w.buf[w.cut:], data)
	w.cut = len(w.buf)
	w.borrowed += len(data)
}

func (w *frameWriter) full() bool {
	return len(w.buf) >= writeCopied || len(w.buf)+w.borrowed >= writeTotal
}

// attempt offers what is ready, all of it copied, to a write that may take only
// a part. It reports whether that was all. If not, a flush must come next.
func (w *frameWriter) attempt(write func([]byte) int) bool {
	w.offered.Add(uint64(len(w.buf)))
	if w.sent = write(w.buf); w.sent < len(w.buf) {
		w.offered.Add(uint64(w.sent - len(w.buf)))
		return false
	}
	w.buf, w.sent = w.buf[:0], 0
	return true
}

func (w *frameWriter) flush() (err error) {
	if len(w.buf) == 0 {
		return nil
	}
	w.offered.Add(uint64(len(w.buf) - w.sent + w.borrowed))
	if len(w.parts) == 0 {
		_, err = w.conn.Write(w.buf[w.sent:])
	} else {
		w.parts = append(w.parts, w.buf[w.cut:])
		w.writing = w.parts
		_, err = w.writing.WriteTo(w.conn)
		clear(w.parts)
	}
	w.buf, w.cut, w.sent, w.parts, w.borrowed = w.buf[:0], 0, 0, w.parts[:0], 0
	return err
}
