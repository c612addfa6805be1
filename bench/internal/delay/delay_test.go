package delay

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"testing"
	"time"
)

func TestAnEchoIsIntactAndNeverEarly(t *testing.T) {
	const rtt = 20 * time.Millisecond
	l, addr, err := Listen(t.Context(), rtt)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		if conn, err := l.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	for _, size := range []int{1, 1 << 20, 128} {
		sent, got, start := make([]byte, size), make([]byte, size), time.Now()
		_, _ = rand.Read(sent)
		if _, err := conn.Write(sent); err != nil {
			t.Fatal(err)
		}
		if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("%d bytes came back changed: %v", size, err)
		}
		if took := time.Since(start); took < rtt {
			t.Errorf("%d bytes came back after %v", size, took)
		} else {
			t.Logf("%d bytes took %v", size, took)
		}
	}
}
