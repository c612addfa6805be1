// Package delay gives nodes loopback ports, behind proxies if their links are to be slow.
package delay

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
)

// Listen returns a listener, and the address at which others should dial it.
// An exchange through that address takes at least rtt. It works until ctx ends.
func Listen(ctx context.Context, rtt time.Duration) (l net.Listener, addr string, err error) {
	if l, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return nil, "", err
	}
	if rtt == 0 {
		return l, l.Addr().String(), nil
	}
	front, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		_ = l.Close()
		return nil, "", err
	}
	context.AfterFunc(ctx, func() { _ = front.Close() })
	go func() {
		for {
			conn, err := front.Accept()
			if err != nil {
				return
			}
			go relay(ctx, conn, l.Addr().String(), rtt/2)
		}
	}()
	return l, front.Addr().String(), nil
}

func relay(ctx context.Context, near net.Conn, target string, delay time.Duration) {
	far, err := net.Dial("tcp", target)
	if err != nil {
		_ = near.Close()
		return
	}
	defer context.AfterFunc(ctx, func() { _, _ = near.Close(), far.Close() })()
	go carry(near, far, delay)
	carry(far, near, delay)
}

type chunk struct {
	due  time.Time
	size int
	data [32 << 10]byte
}

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// inFlight bounds one direction of a connection at 32 MiB.
const inFlight = 1024

// carry reads on while earlier bytes wait, so it adds latency and leaves bandwidth alone.
func carry(to, from net.Conn, delay time.Duration) {
	queue := make(chan *chunk, inFlight)
	go func() {
		defer close(queue)
		for {
			c := chunks.Get().(*chunk)
			n, err := from.Read(c.data[:])
			if err != nil {
				return
			}
			c.size, c.due = n, time.Now().Add(delay)
			queue <- c
		}
	}()
	var alarm host.Alarm
	defer alarm.Close()
	for c := range queue {
		alarm.Until(c.due)
		if _, err := to.Write(c.data[:c.size]); err != nil {
			_ = from.Close()
		}
		chunks.Put(c)
	}
	_ = to.Close()
}
