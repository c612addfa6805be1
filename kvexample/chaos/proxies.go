package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/log"
)

// The start of a connection, as in docs/wire.md.
const (
	magic         = "\x89HEARDOF"
	headerBytes   = 16
	maxHelloBytes = 8 << 10
)

// hello is the first fields of a handshake.
type hello struct {
	MinVersion, MaxVersion uint16
	Cluster                log.ClusterID
	From                   string
}

// proxies is a network with a loopback proxy before each node. A link that is
// cut holds back its bytes and its closing, and delivers them late, as TCP would.
//
// A proxy outlives its node, or a node of another run could get the port and be taken for it.
type proxies struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	silent  []link
	changed chan struct{} // closed when silent is replaced
}

func newProxies() *proxies {
	ctx, cancel := context.WithCancel(context.Background())
	return &proxies{ctx: ctx, cancel: cancel, changed: make(chan struct{})}
}

func (p *proxies) attach(n *local.Node) (listen, advertise string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", "", err
	}
	context.AfterFunc(p.ctx, func() { _ = listener.Close() })
	id, addr := n.ID, n.Addr
	p.running.Go(func() {
		for p.ctx.Err() == nil {
			if conn, err := listener.Accept(); err == nil {
				p.running.Go(func() { p.serve(conn, id, addr) })
			} else {
				_ = sleep(p.ctx, pollEvery) // out of descriptors, or closed
			}
		}
	})
	return addr, listener.Addr().String(), nil
}

func (p *proxies) serve(in net.Conn, id, addr string) {
	ctx, hangUp := context.WithCancel(p.ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = in.Close() })
	greeting, from, err := readHello(in)
	l := link{from, id}
	if err != nil || !p.await(ctx, l) {
		return
	}
	out, err := p.dial(ctx, id, addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = out.Close() })
	if _, err := out.Write(greeting); err != nil {
		return
	}
	p.running.Go(func() {
		defer hangUp()
		p.forward(ctx, l, in, out)
	})
	p.forward(ctx, l, out, in)
}

// readHello returns the bytes that it has read, and the ID of the node that sent them.
func readHello(r io.Reader) (greeting []byte, from string, err error) {
	greeting = make([]byte, len(magic)+headerBytes)
	if _, err := io.ReadFull(r, greeting); err != nil {
		return nil, "", err
	}
	size := binary.BigEndian.Uint32(greeting[len(magic):])
	if string(greeting[:len(magic)]) != magic || size > maxHelloBytes {
		return nil, "", errors.New("not a plain handshake")
	}
	head := make([]byte, size)
	if _, err := io.ReadFull(r, head); err != nil {
		return nil, "", err
	}
	var h hello
	if err := codec.DecodeInto(head, &h); err != nil {
		return nil, "", fmt.Errorf("read the hello: %w", err)
	}
	return append(greeting, head...), h.From, nil
}

func (p *proxies) forward(ctx context.Context, l link, dst io.Writer, src io.Reader) {
	buffer := make([]byte, 32<<10)
	for {
		n, ended := src.Read(buffer)
		if !p.await(ctx, l) {
			return
		}
		if _, err := dst.Write(buffer[:n]); err != nil || ended != nil {
			return
		}
	}
}

// await reports whether the link works before ctx ends.
func (p *proxies) await(ctx context.Context, l link) bool {
	for {
		p.mu.Lock()
		silent, changed := slices.Contains(p.silent, l), p.changed
		p.mu.Unlock()
		if !silent {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

func (p *proxies) cut(links []link) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.changed)
	p.silent, p.changed = slices.Clone(links), make(chan struct{})
	return nil
}

func (*proxies) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

func (p *proxies) close() error {
	p.cancel()
	p.running.Wait()
	return nil
}
