package server

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

func (s *Server) get(w http.ResponseWriter, r *http.Request, key string) error {
	query, conditions, err := parseRequest(r, key, "stale", api.MaxAge, api.MinIndex)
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
	query, err := parseQuery(r, "prefix", "after", "limit", "stale", api.MaxAge, api.MinIndex)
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

// read calls fn once the FSM is as up to date as the query demands.
func (s *Server) read(ctx context.Context, query url.Values, fn func()) error {
	f, err := parseFreshness(query)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	switch {
	case f.stale:
		err = s.node.ReadStale(fn)
	case f.minIndex > 0:
		if err = s.node.ReadAfter(ctx, f.minIndex, fn); errors.Is(err, context.DeadlineExceeded) {
			return api.Errorf(api.Unavailable, "the node has not reached index %d within %v: %v", f.minIndex, s.timeout, err)
		}
	case f.maxAge > 0:
		err = s.node.ReadWithin(ctx, f.maxAge, fn)
	default:
		err = s.node.Read(ctx, fn)
	}
	if err != nil {
		return s.unavailable(err)
	}
	return nil
}

// freshness has at most one field set. With none, a read is linearizable.
type freshness struct {
	stale    bool
	maxAge   time.Duration
	minIndex uint64
}

func parseFreshness(query url.Values) (f freshness, err error) {
	stale, age := query.Get("stale"), query.Get(api.MaxAge)
	if f.stale = stale == "true"; query.Has("stale") && !f.stale && stale != "false" {
		return f, api.Errorf(api.BadRequest, "stale must be true or false, not %.40q", stale)
	}
	if f.maxAge, err = time.ParseDuration(age); query.Has(api.MaxAge) && (err != nil || f.maxAge < 0) {
		return f, api.Errorf(api.BadRequest, "%s must be a duration such as 500ms or 2s, not %.40q", api.MaxAge, age)
	}
	if aged, indexed := query.Has(api.MaxAge), query.Has(api.MinIndex); aged && indexed || f.stale && (aged || indexed) {
		return f, api.Errorf(api.BadRequest, "give only one of stale=true, %s and %s", api.MaxAge, api.MinIndex)
	}
	f.minIndex, err = parseNumber(query, api.MinIndex)
	return f, err
}
