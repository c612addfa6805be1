// Package server answers the example's HTTP routes from one node.
package server

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm/admin"
	"github.com/heardof/heardof/rsm/metrics"
)

const (
	// MaxHeaderBytes has room for two keys of full size, percent-encoded.
	MaxHeaderBytes = 64 << 10
	// MaxCommandBytes has room for the largest value, and for all that headers can add.
	MaxCommandBytes = api.MaxValueBytes + 4*MaxHeaderBytes
	// minAdminTimeout allows for a change that takes several decisions and an election.
	minAdminTimeout = 10 * time.Second
)

// Options configure a Server.
type Options struct {
	// Timeout is how long a request waits for the cluster.
	Timeout time.Duration
	// Token must come with every request. Without one, only loopback is served.
	Token  string
	Logger *slog.Logger
}

// Server is an http.Handler.
type Server struct {
	store    *store.Store
	started  time.Time
	timeout  time.Duration
	logger   *slog.Logger
	uploaded atomic.Int64 // bytes of the values that requests hold now

	admin, metrics, guarded http.Handler
}

// New returns a Server for a store.
func New(st *store.Store, o Options) *Server {
	s := &Server{store: st, started: time.Now(), timeout: o.Timeout, logger: cmp.Or(o.Logger, slog.New(slog.DiscardHandler))}
	access := admin.Options{Token: o.Token, Timeout: s.adminTimeout(), Logger: o.Logger}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if st.Sharded() {
		s.admin = admin.ForHost(st.Host, access)
		registry.MustRegister(metrics.ForHost(st.Host))
	} else {
		s.admin = admin.Handler(st.Roll, access)
		registry.MustRegister(metrics.New(st.Roll))
	}
	s.guarded, s.metrics = admin.Guard(http.HandlerFunc(s.serve), access), promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return s
}

func (s *Server) adminTimeout() time.Duration { return max(s.timeout, minAdminTimeout) }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	switch path := r.URL.Path; {
	case strings.HasPrefix(path, api.AdminPath) && (strings.HasSuffix(path, "/health") || strings.HasSuffix(path, "/ready")):
		if failure := s.unready(r); failure != nil {
			writeJSON(w, failure.Code.Status(), failure)
			return
		}
		s.admin.ServeHTTP(w, r) // the probes need no token
	case path+"/" == api.AdminPath:
		http.Redirect(w, r, api.AdminPath, http.StatusTemporaryRedirect)
	default:
		s.guarded.ServeHTTP(w, r)
	}
}

// serve answers a request that the guard has admitted.
func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if admit, ok := r.Context().Value(admitKey{}).(func() bool); ok && !admit() {
		w.Header().Set("Connection", "close")
	}
	var err error
	switch {
	case !strings.HasPrefix(r.URL.Path, api.AdminPath) && r.URL.Path != api.StatusPath:
		w.Header().Set("Content-Security-Policy", "default-src 'none'; sandbox")
		err = s.route(w, r)
	case s.store.Sharded():
		err = s.serveShards(w, r)
	default:
		s.admin.ServeHTTP(w, r)
	}
	if err == nil {
		return
	}
	var failure *api.Error
	if !errors.As(err, &failure) {
		failure = api.Errorf(api.Internal, "%v", err)
	}
	writeJSON(w, failure.Code.Status(), failure)
}

// route does without http.ServeMux, which would redirect a key such as "a//b"
// or "a/../b" to another key.
func (s *Server) route(w http.ResponseWriter, r *http.Request) error {
	path := r.URL.Path
	reading := isRead(r)
	allow := "GET, HEAD"
	switch site := r.Header.Get("Sec-Fetch-Site"); {
	case site == "cross-site" || site == "same-site":
		// The guard lets reads through, but another site could tell 200 from 404.
		return api.Errorf(api.Forbidden, "cross-origin requests from browsers are not served")
	case strings.HasPrefix(path, api.KeyPath):
		switch key := path[len(api.KeyPath):]; {
		case reading:
			return s.get(w, r, key)
		case r.Method == http.MethodPut:
			return s.write(w, r, kv.Put, key)
		case r.Method == http.MethodDelete:
			return s.write(w, r, kv.Delete, key)
		}
		allow = "GET, HEAD, PUT, DELETE"
	case strings.HasPrefix(path, api.IncrPath):
		if r.Method == http.MethodPost {
			return s.write(w, r, kv.Incr, path[len(api.IncrPath):])
		}
		allow = "POST"
	case path == api.LeadPath:
		if r.Method == http.MethodPost {
			return s.lead(w, r)
		}
		allow = "POST"
	case path == api.ListPath:
		if reading {
			return s.list(w, r)
		}
	case path == api.MetricsPath:
		if reading {
			s.metrics.ServeHTTP(w, r)
			return nil
		}
	default:
		return api.Errorf(api.NoRoute, "there is no route %.100q: try %sKEY, %sKEY, %s, %s or %s",
			path, api.KeyPath, api.IncrPath, api.ListPath, api.StatusPath, api.AdminPath)
	}
	w.Header().Set("Allow", allow)
	return api.Errorf(api.MethodNotAllowed, "this route takes %s, not %.20s", allow, r.Method)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
