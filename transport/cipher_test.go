package transport

import (
	"bytes"
	"io"
	"net"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestAnAttemptOnTLSNeverWaitsAndLosesNothing(t *testing.T) {
	listener := testkit.NewPort(t).Listen()
	defer func() { _ = listener.Close() }()
	secured := New(Config{Listener: testkit.NewPort(t).Listen(), Secret: []byte(testSecret)})
	defer func() { _ = secured.Close() }()
	accepted := make(chan net.Conn, 1)
	go func() {
		defer close(accepted)
		if socket, err := listener.Accept(); err == nil {
			conn, _, _ := secured.secureAccepted(socket)
			accepted <- conn
		}
	}()
	socket, err := net.Dial("tcp", listener.Addr().String())
	testkit.Must(t, err)
	defer func() { _ = socket.Close() }()
	conn, err := secured.secureDialled(socket, "")
	testkit.Must(t, err)
	reader := testkit.Receive(t, accepted)
	defer func() { _ = reader.Close() }()
	w := newCipherWriter(conn, true)
	if w == nil {
		t.Skip("this system has no write that does not wait")
	}

	var sent []byte
	for i := byte(0); !w.behind(); i++ {
		p := bytes.Repeat([]byte{i}, 50_000)
		sent = append(sent, p[:w.attempt(p)]...)
	}
	if n := w.attempt([]byte("more")); n != 0 {
		t.Fatalf("a full socket took %d bytes", n)
	}
	sent = append(sent, "end"...)
	written := make(chan error, 1)
	go func() {
		_, err := w.Write([]byte("end"))
		written <- err
	}()
	got := make([]byte, len(sent))
	_, err = io.ReadFull(reader, got)
	testkit.Must(t, err)
	testkit.Must(t, <-written)
	if !bytes.Equal(got, sent) {
		t.Fatal("other bytes arrived than were sent")
	}
}
