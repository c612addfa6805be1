package transport

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// A receipt is all that flows backwards on a standing lane: the number of bytes
// read since the handshake, as a big-endian uint64.
//
// A write's success is no sign of progress. On a cut link heartbeats vanish into
// the socket's buffer for minutes, while TCP backs off so far that the lane
// would stay dead long after the link has healed.
const receiptSize = 8

var errStalled = errors.New("the peer has stopped reading")

// meter reads from a connection and sends receipts for what it has read.
type meter struct {
	conn net.Conn
	// in is conn, or a pulse over it.
	in    io.Reader
	read  atomic.Uint64
	moved chan struct{}
	// If prompt is set, each receiptStep bytes leave a token in due, which ends the pause between receipts.
	prompt bool
	due    chan struct{}
}

func newMeter(conn net.Conn) *meter {
	return &meter{conn: conn, in: conn, moved: make(chan struct{}, 1), due: make(chan struct{}, 1)}
}

// Read implements io.Reader.
func (m *meter) Read(p []byte) (int, error) {
	n, err := m.in.Read(p)
	if n > 0 {
		read := m.read.Add(uint64(n))
		signal(m.moved)
		if m.prompt && read/receiptStep != (read-uint64(n))/receiptStep {
			signal(m.due)
		}
	}
	return n, err
}

// sendReceipts covers every read within interval, and is silent on an idle lane.
func (m *meter) sendReceipts(ctx context.Context, interval time.Duration) {
	receipt, pause := make([]byte, receiptSize), time.NewTimer(interval)
	defer pause.Stop()
	for {
		select {
		case <-m.moved:
		case <-ctx.Done():
			return
		}
		binary.BigEndian.PutUint64(receipt, m.read.Load())
		if _, err := m.conn.Write(receipt); err != nil {
			return
		}
		pause.Reset(interval)
		select {
		case <-pause.C:
		case <-m.due:
		case <-ctx.Done():
			return
		}
	}
}

// awaitReceipts returns when conn ends, or when bytes have been outstanding for
// a whole period of stall with no receipt. That is between one and two periods
// after the last progress. It passes each receipt to got.
func awaitReceipts(conn net.Conn, offered *atomic.Uint64, stall time.Duration, got func(read uint64)) error {
	in := bufio.NewReaderSize(conn, 8*receiptSize)
	var read uint64
	for {
		outstanding := offered.Load() > read
		if err := conn.SetReadDeadline(time.Now().Add(stall)); err != nil {
			return err
		}
		// Peek keeps a partial receipt across a timeout.
		receipt, err := in.Peek(receiptSize)
		switch {
		case err == nil:
			read = binary.BigEndian.Uint64(receipt)
			_, _ = in.Discard(receiptSize)
			got(read)
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return err
		case outstanding:
			return errStalled
		}
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
