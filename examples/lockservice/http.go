package main

import (
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/heardof/heardof/rsm/admin"
)

const (
	maxText = 256
	maxTTL  = time.Hour
)

// handler admits only callers on loopback. Set a Token in opts to serve others.
func (s *service) handler(opts admin.Options) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /locks/{name}", s.inspect)
	mux.HandleFunc("POST /locks/{name}/{op}", s.change)
	root := http.NewServeMux()
	root.Handle("/locks/", admin.Guard(http.TimeoutHandler(mux, callTimeout, "no answer in time: try again\n"), opts))
	root.Handle("/admin/", admin.Handler(s.node.Node, opts))
	return root
}

func (s *service) inspect(w http.ResponseWriter, r *http.Request) {
	var l lease
	var held bool
	err := s.node.Read(r.Context(), func() { l, held = s.state.held[r.PathValue("name")] })
	switch {
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case !held:
		http.Error(w, "the lock is free", http.StatusNotFound)
	default:
		reply(w, l)
	}
}

func (s *service) change(w http.ResponseWriter, r *http.Request) {
	c := command{Op: operation(r.PathValue("op")), Name: r.PathValue("name")}
	query := r.URL.Query()
	var err error
	var problem string
	switch {
	case len(c.Name) > maxText:
		problem = "the name may have at most 256 bytes"
	case c.Op == opAcquire:
		if c.Owner = query.Get("owner"); c.Owner == "" || len(c.Owner) > maxText {
			problem = "owner must have 1 to 256 bytes"
		} else if c.TTL, err = time.ParseDuration(query.Get("ttl")); err != nil || c.TTL <= 0 || c.TTL > maxTTL {
			problem = "ttl must be a duration above zero and up to 1h, such as 30s"
		}
	case c.Op == opRenew || c.Op == opRelease:
		if c.Token, err = strconv.ParseUint(query.Get("token"), 10, 64); err != nil {
			problem = "token must be the number that acquire returned"
		}
	default:
		problem = "the operation must be acquire, renew or release"
	}
	if problem != "" {
		http.Error(w, problem, http.StatusBadRequest)
		return
	}
	res, err := s.node.Propose(r.Context(), c)
	switch {
	case err != nil: // Applied or not, the command is safe to send again.
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case res.Refused != "":
		http.Error(w, string(res.Refused), http.StatusConflict)
	default:
		reply(w, res.Lease)
	}
}

func reply(w http.ResponseWriter, l lease) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(l) // It fails only if the caller has gone.
}
