package server

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxConnections = 4096
	// nodeDescriptors are left to the node's files and peers, or half of all if that is less.
	nodeDescriptors = 1024
	// grace is how long a connection is safe from being closed to make room, so
	// that a burst of clients does not push out those that are about to send.
	grace = 100 * time.Millisecond
)

// connectionLimit returns how many connections fit in a process that may open so many files.
func connectionLimit(descriptors uint64) int {
	return int(max(min(descriptors-min(descriptors/2, nodeDescriptors), maxConnections), 1))
}

// gate is a listener that limits the open connections. At the limit it makes room
// by closing one that serves no admitted request. Otherwise anyone could keep out
// clients and health checks by holding connections open.
type gate struct {
	net.Listener
	limit   int
	changed chan struct{} // there may be room now
	crowded atomic.Bool   // a connection is waiting for room

	mu     sync.Mutex
	closed bool
	guests map[net.Conn]*guest
	// Strangers have had no request admitted, and are closed first. Idle guests
	// are between requests. Both lists hold *guest, the oldest in front.
	strangers, idle list.List
}

type guest struct {
	conn  net.Conn
	queue *list.List // nil while it serves an admitted request
	place *list.Element
	since time.Time
	used  bool // it has brought a request
}

func newGate(listener net.Listener, limit int) *gate {
	return &gate{Listener: listener, limit: limit, changed: make(chan struct{}, 1), guests: map[net.Conn]*guest{}}
}

// Accept waits while every connection is busy or new.
func (g *gate) Accept() (net.Conn, error) {
	conn, err := g.Listener.Accept()
	if err != nil {
		return nil, err
	}
	for {
		entered, err := g.enter(conn)
		g.crowded.Store(!entered)
		if err != nil {
			_ = conn.Close() // nothing was written to it
			return nil, err
		} else if entered {
			return conn, nil
		}
		select {
		case <-g.changed:
		case <-time.After(grace / 10):
		}
	}
}

func (g *gate) enter(conn net.Conn) (entered bool, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return false, net.ErrClosed
	}
	if len(g.guests) >= g.limit && !g.evict(&g.strangers) && !g.evict(&g.idle) {
		return false, nil
	}
	g.guests[conn] = &guest{conn: conn}
	g.guests[conn].move(&g.strangers)
	return true, nil
}

func (g *gate) evict(queue *list.List) bool {
	if queue.Len() == 0 {
		return false
	}
	oldest := queue.Front().Value.(*guest)
	if time.Since(oldest.since) < grace {
		return false
	}
	g.drop(oldest)
	return true
}

func (g *gate) drop(v *guest) {
	v.move(nil)
	delete(g.guests, v.conn)
	_ = v.conn.Close() // it may be closed already
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

func (v *guest) move(queue *list.List) {
	if v.queue != nil {
		v.queue.Remove(v.place)
	}
	if v.queue = queue; queue != nil {
		v.place, v.since = queue.PushBack(v), time.Now()
	}
}

// update calls fn unless the connection has been dropped.
func (g *gate) update(conn net.Conn, fn func(*guest)) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if v := g.guests[conn]; v != nil {
		fn(v)
	}
}

// admit keeps a connection open until its present request has been answered, and
// reports whether it may stay for another. It may not while others wait: clients
// that are never idle would keep them out for good.
func (g *gate) admit(conn net.Conn) (stay bool) {
	g.update(conn, func(v *guest) { v.move(nil) })
	return !g.crowded.Load()
}

// track is an http.Server's ConnState.
func (g *gate) track(conn net.Conn, state http.ConnState) {
	g.update(conn, func(v *guest) {
		switch {
		case state == http.StateClosed:
			g.drop(v)
		case state == http.StateActive:
			v.used = true
		case state == http.StateIdle && v.queue == nil:
			v.move(&g.idle)
		}
	})
}

// Close also closes the connections that clients have opened in reserve, for
// which an http.Server's Shutdown would wait.
func (g *gate) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	for _, v := range g.guests {
		if !v.used {
			g.drop(v)
		}
	}
	return g.Listener.Close()
}
