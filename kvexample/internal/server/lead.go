package server

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

// lead answers with the node's term. It waits through an election, but not while another node coordinates.
// A sharded store takes its terms from the first shard, and gives one out once every shard fences those before it.
func (s *Server) lead(w http.ResponseWriter, r *http.Request) error {
	shards, err := s.store.Serving()
	if err != nil {
		return absent(r, err)
	}
	first := shards[0]
	if _, err := parseQuery(r); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.timeout)
	defer cancel()
	ctx, displaced := context.WithCancelCause(ctx)
	defer displaced(nil)
	id := first.Node.Status().ID
	elsewhere := func(coordinator string) error {
		if coordinator == "" || coordinator == id {
			return nil
		}
		return api.Errorf(api.NotCoordinator, "node %q does not lead, as %q is the coordinator", id, coordinator)
	}
	if err := elsewhere(first.Node.Status().Coordinator); err != nil {
		return err
	}
	go func() {
		for coordinator := range first.Node.WatchCoordinator(ctx) {
			if err := elsewhere(coordinator); err != nil {
				displaced(err)
			}
		}
	}()
	term, _, err := first.Node.Lead(ctx)
	if other := new(api.Error); err != nil && errors.As(context.Cause(ctx), &other) {
		return other
	} else if err != nil {
		return s.explainTerm(first, err)
	}
	if s.store.Sharded() {
		errs := store.Each(shards, func(shard *store.Shard) error { return s.store.Blame(shard, shard.BeginTerm(ctx, term)) })
		if err := cmp.Or(errs...); err != nil {
			return s.unavailable(err)
		}
	}
	writeJSON(w, http.StatusOK, api.Lead{ID: id, Term: term, Index: s.store.Position(first, first.Node.Status().Applied)})
	return nil
}

// explainTerm turns an error of Lead, or of a write with a term, into an answer.
func (s *Server) explainTerm(shard *store.Shard, err error) *api.Error {
	e := s.unavailable(err)
	switch {
	case errors.Is(err, rsm.ErrFenced):
		e.Code = api.Fenced
	case errors.Is(err, rsm.ErrRefused) && shard.Node.Status().Problem == nil: // else another node may do better
		e.Code = api.Refused
	}
	return e
}
