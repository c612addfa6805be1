package server

import (
	"context"
	"errors"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// lead answers with the node's term. It waits through an election, but not while another node coordinates.
func (s *Server) lead(w http.ResponseWriter, r *http.Request) error {
	if _, err := parseQuery(r); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.timeout)
	defer cancel()
	ctx, displaced := context.WithCancelCause(ctx)
	defer displaced(nil)
	id := s.node.Status().ID
	elsewhere := func(coordinator string) error {
		if coordinator == "" || coordinator == id {
			return nil
		}
		return api.Errorf(api.NotCoordinator, "node %q does not lead, as %q is the coordinator", id, coordinator)
	}
	if err := elsewhere(s.node.Status().Coordinator); err != nil {
		return err
	}
	go func() {
		for coordinator := range s.node.WatchCoordinator(ctx) {
			if err := elsewhere(coordinator); err != nil {
				displaced(err)
			}
		}
	}()
	term, _, err := s.node.Lead(ctx)
	if other := new(api.Error); err != nil && errors.As(context.Cause(ctx), &other) {
		return other
	} else if err != nil {
		return s.explainTerm(err)
	}
	writeJSON(w, http.StatusOK, api.Lead{ID: id, Term: term, Index: s.node.Status().Applied})
	return nil
}

// explainTerm turns an error of Lead, or of a write with a term, into an answer.
func (s *Server) explainTerm(err error) *api.Error {
	e := s.unavailable(err)
	switch {
	case errors.Is(err, rsm.ErrFenced):
		e.Code = api.Fenced
	case errors.Is(err, rsm.ErrRefused) && s.node.Status().Problem == nil: // else another node may do better
		e.Code = api.Refused
	}
	return e
}
