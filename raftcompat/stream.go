package raftcompat

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/rsm"
)

// connect gives a configuration the service's own connections.
func connect(cfg *rsm.Config, layer raft.StreamLayer) {
	s := &stream{StreamLayer: layer}
	s.life, s.end = context.WithCancel(context.Background())
	cfg.Listener, cfg.Dial, cfg.Insecure = s, s.dial, true
}

// stream makes a StreamLayer's calls end when the node wants them to. raft never waits
// for them, so many layers have an Accept that Close does not interrupt, and no Dial
// can be cancelled. Shutdown would hang on those.
type stream struct {
	raft.StreamLayer
	life context.Context
	end  context.CancelFunc
	once sync.Once
}

// Accept implements net.Listener.
func (s *stream) Accept() (net.Conn, error) {
	conn, err := interruptibly(s.life, s.StreamLayer.Accept)
	if err != nil && s.life.Err() != nil {
		return nil, net.ErrClosed
	}
	return conn, err
}

// Close implements net.Listener. Like raft it ignores the layer's error, as services
// often close a shared listener themselves.
func (s *stream) Close() error {
	s.once.Do(func() {
		s.end()
		_ = s.StreamLayer.Close()
	})
	return nil
}

const dialTimeout = 10 * time.Second

func (s *stream) dial(ctx context.Context, addr string) (net.Conn, error) {
	timeout := dialTimeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = max(time.Until(deadline), time.Millisecond) // zero would mean no limit
	}
	return interruptibly(ctx, func() (net.Conn, error) { return s.Dial(raft.ServerAddress(addr), timeout) })
}

// interruptibly returns when ctx ends, and closes a connection that comes later.
func interruptibly(ctx context.Context, connect func() (net.Conn, error)) (net.Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var conn net.Conn
	done := make(chan error)
	go func() {
		var err error
		conn, err = connect()
		select {
		case done <- err:
		case <-ctx.Done():
			if err == nil {
				_ = conn.Close() // nothing was sent on it
			}
		}
	}()
	select {
	case err := <-done:
		return conn, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
