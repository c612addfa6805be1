package main

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/admin"
)

// patience is how long a request waits for a quorum.
const patience = 3 * time.Second

type service struct {
	node  *rsm.Node
	state *store
}

func routes(node *rsm.Node, state *store) http.Handler {
	s, mux := service{node, state}, http.NewServeMux()
	mux.HandleFunc("PUT /keys/{key}", s.put)
	mux.HandleFunc("GET /keys/{key}", s.get)
	mux.Handle("/admin/", admin.Handler(node, admin.Options{}))
	return mux
}

func (s service) put(w http.ResponseWriter, r *http.Request) {
	value, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	cmd, _ := json.Marshal(put{r.PathValue("key"), value}) // a put always encodes
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	result, err := s.node.Propose(ctx, cmd)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write(result)
}

func (s service) get(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	var value []byte
	var found bool
	err := s.node.Read(ctx, func() { value, found = s.state.values[r.PathValue("key")] })
	switch {
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case !found:
		http.NotFound(w, r)
	default:
		_, _ = w.Write(value)
	}
}
