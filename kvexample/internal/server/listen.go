package server

import (
	"context"
	"crypto/tls"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// drainTimeout is how long requests under way may delay a stop.
const drainTimeout = 5 * time.Second

// admitKey is the context key of a func() bool that calls the gate's admit for the request's connection.
type admitKey struct{}

// Port is a Server that is taking connections.
type Port struct {
	// Failed gives the cause if it ceases to.
	Failed <-chan error

	web *http.Server
}

// Listen serves on a listener, with HTTPS unless that is nil.
func (s *Server) Listen(listener net.Listener, https *tls.Config) *Port {
	return s.listen(newGate(listener, connectionLimit(descriptorLimit())), https)
}

func (s *Server) listen(g *gate, https *tls.Config) *Port {
	failed := make(chan error, 1)
	p := &Port{Failed: failed}
	p.web = &http.Server{
		Handler:           s,
		ErrorLog:          log.New(&errorLog{logger: s.logger}, "", 0),
		MaxHeaderBytes:    MaxHeaderBytes,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		WriteTimeout:      4*time.Minute + s.timeout,
		ConnState:         g.track,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, admitKey{}, func() bool { return g.admit(conn) })
		},
	}
	url, listener := "http://"+g.Addr().String(), net.Listener(g)
	if https != nil {
		url, listener = "https://"+g.Addr().String(), tls.NewListener(g, https)
	}
	s.logger.Info("serving HTTP", "url", url, "page", url+api.AdminPath, "max_connections", g.limit)
	go func() { failed <- p.web.Serve(listener) }()
	return p
}

// Close lets the requests under way finish, within a bound.
func (p *Port) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if p.web.Shutdown(ctx) != nil {
		return p.web.Close()
	}
	return nil
}
