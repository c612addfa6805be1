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
	"github.com/heardof/heardof/kvexample/internal/store"
)

func (s *Server) get(w http.ResponseWriter, r *http.Request, key string) error {
	shard, err := s.store.ShardOf(key)
	if err != nil {
		return absent(r, err)
	}
	query, conditions, err := parseRequest(r, key, "stale", api.MaxAge, api.MinIndex)
	if err != nil {
		return err
	}
	var entry kv.Entry
	var exists bool
	err = s.read(r.Context(), query, func(read reader) error {
		return s.store.Blame(shard, read(shard, func() { entry, exists = shard.FSM.Get(key) }))
	})
	if err != nil {
		return err
	}
	if !exists {
		return api.Errorf(api.NotFound, "there is no key %q", key)
	}
	eras, err := shard.FSM.Eras()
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
	err = s.read(r.Context(), query, func(read reader) (err error) {
		page.Keys, err = s.store.List(query.Get("prefix"), query.Get("after"), limit+1, read)
		return err
	})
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

// reader calls fn once a shard's FSM is as up to date as a request demands.
type reader func(shard *store.Shard, fn func()) error

// read gives use the reader for a query, and turns its error into an answer.
func (s *Server) read(ctx context.Context, query url.Values, use func(reader) error) error {
	f, err := parseFreshness(query)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err = use(func(shard *store.Shard, fn func()) error {
		switch index, here := s.store.Index(shard, f.minIndex); {
		case f.stale:
			return shard.Node.ReadStale(fn)
		case f.minIndex > 0 && here:
			return shard.Node.ReadAfter(ctx, index, fn)
		case f.maxAge > 0:
			return shard.Node.ReadWithin(ctx, f.maxAge, fn)
		default: // a write in another shard says nothing of this one, so only a linearizable read has all before it
			return shard.Node.Read(ctx, fn)
		}
	})
	switch {
	case f.minIndex > 0 && errors.Is(err, context.DeadlineExceeded):
		return api.Errorf(api.Unavailable, "the node has not reached index %d within %v: %v", f.minIndex, s.timeout, err)
	case err != nil:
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
