package server

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

func (s *Server) get(w http.ResponseWriter, r *http.Request, key string) error {
	query, conditions, err := parseRequest(r, key, "stale")
	if err != nil {
		return err
	}
	var entry kv.Entry
	var exists bool
	if err := s.read(r.Context(), query, func() { entry, exists = s.fsm.Get(key) }); err != nil {
		return err
	}
	if !exists {
		return api.Errorf(api.NotFound, "there is no key %q", key)
	}
	eras, err := s.fsm.Eras()
	if err != nil {
		return err
	}
	tag := eras.Tag(entry.Index)
	w.Header().Set("ETag", etag(tag))
	if answered, err := conditions.answerRead(w, tag); answered {
		return err
	}
	w.Header().Set("Accept-Ranges", "none")
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(entry.Value)))
	_, _ = w.Write(entry.Value) // fails only if the client has gone
	return nil
}

func (s *Server) list(w http.ResponseWriter, r *http.Request) error {
	query, err := parseQuery(r, "prefix", "after", "limit", "stale")
	if err != nil {
		return err
	}
	conditions, err := parseConditions(r)
	if err != nil {
		return err
	}
	limit := api.MaxPageKeys
	if text := query.Get("limit"); text != "" {
		if limit, err = strconv.Atoi(text); err != nil || limit < 1 {
			return api.Errorf(api.BadRequest, "limit must be a whole number above 0, not %.40q", text)
		}
		limit = min(limit, api.MaxPageKeys)
	}
	var page api.Page
	err = s.read(r.Context(), query, func() { page.Keys = s.fsm.List(query.Get("prefix"), query.Get("after"), limit+1) })
	if err != nil {
		return err
	}
	if answered, err := conditions.answerRead(w, 0); answered {
		return err
	}
	if len(page.Keys) > limit {
		page.Keys, page.Next = page.Keys[:limit], page.Keys[limit-1]
	}
	writeJSON(w, http.StatusOK, page)
	return nil
}

// read calls fn once the FSM is up to date, or at once if the query allows a stale answer.
func (s *Server) read(ctx context.Context, query url.Values, fn func()) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var err error
	switch stale := query.Get("stale"); {
	case stale == "true":
		err = s.node.ReadStale(fn)
	case stale == "false" || !query.Has("stale"):
		err = s.node.Read(ctx, fn)
	default:
		return api.Errorf(api.BadRequest, "stale must be true or false, not %.40q", stale)
	}
	if err != nil {
		return s.unavailable(err)
	}
	return nil
}
