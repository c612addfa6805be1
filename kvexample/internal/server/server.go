// Package server answers the example's HTTP routes from one node.
package server

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/rsm"
)

const (
	// MaxHeaderBytes has room for two keys of full size, percent-encoded.
	MaxHeaderBytes = 64 << 10
	// MaxCommandBytes has room for the largest value, and for all that headers can add.
	MaxCommandBytes = api.MaxValueBytes + 4*MaxHeaderBytes
)

// Server is an http.Handler.
type Server struct {
	node     *rsm.Node
	fsm      *kv.FSM
	timeout  time.Duration
	uploaded atomic.Int64 // bytes of the values that requests hold now
}

// New returns a Server for a node that was opened with fsm. A request waits for
// the cluster no longer than timeout.
func New(node *rsm.Node, fsm *kv.FSM, timeout time.Duration) *Server {
	return &Server{node: node, fsm: fsm, timeout: timeout}
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	err := s.route(w, r)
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
	reading := r.Method == http.MethodGet || r.Method == http.MethodHead
	allow := "GET, HEAD"
	switch {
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
	case path == api.ListPath:
		if reading {
			return s.list(w, r)
		}
	case path == api.StatusPath:
		if reading {
			writeJSON(w, http.StatusOK, s.status())
			return nil
		}
	default:
		return api.Errorf(api.NoRoute, "there is no route %.100q: try %sKEY, %sKEY, %s or %s",
			path, api.KeyPath, api.IncrPath, api.ListPath, api.StatusPath)
	}
	w.Header().Set("Allow", allow)
	return api.Errorf(api.MethodNotAllowed, "this route takes %s, not %.20s", allow, r.Method)
}

func (s *Server) status() api.Status {
	from := s.node.Status()
	st := api.Status{
		ID: from.ID, Cluster: from.Cluster, Coordinator: from.Coordinator, Algorithm: from.Algorithm,
		Applied: from.Applied, Awaited: from.Awaited,
	}
	for _, m := range from.Members {
		st.Members = append(st.Members, api.Member{ID: m.ID, Addr: m.Addr, Voter: m.Voter})
	}
	if from.Problem != nil {
		st.Problem = from.Problem.Error()
	}
	return st
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
