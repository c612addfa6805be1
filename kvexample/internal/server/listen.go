package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/heardof/heardof/kvexample/internal/api"
)

const (
	maxConnections = 4096
	// drainTimeout is how long requests under way may delay a stop.
	drainTimeout = 5 * time.Second
)

// Port is a Server that is taking connections.
type Port struct {
	// Failed gives the cause if it ceases to.
	Failed <-chan error

	web    *http.Server
	unused sync.Map // the connections that have brought no request yet
}

// Listen serves on a listener, with HTTPS unless that is nil.
func (s *Server) Listen(listener net.Listener, https *tls.Config) *Port {
	failed := make(chan error, 1)
	p := &Port{Failed: failed}
	p.web = &http.Server{
		Handler:           s,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
		MaxHeaderBytes:    MaxHeaderBytes,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		WriteTimeout:      4*time.Minute + s.timeout,
		ConnState:         p.track,
	}
	p.web.RegisterOnShutdown(p.closeUnused)
	url := "http://" + listener.Addr().String()
	if listener = netutil.LimitListener(listener, maxConnections); https != nil {
		url, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, https)
	}
	s.logger.Info("serving HTTP", "url", url, "page", url+api.AdminPath)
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

func (p *Port) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		p.unused.Store(conn, nil)
	} else {
		p.unused.Delete(conn)
	}
}

// closeUnused spares Shutdown its wait for the connections that clients open in reserve.
func (p *Port) closeUnused() {
	for conn := range p.unused.Range {
		_ = conn.(net.Conn).Close() // it may be closed already
	}
}
