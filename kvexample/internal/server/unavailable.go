package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// standsBy reports whether the node waits to be added. Its calls would wait too, and a
// stale read would find no keys.
func (s *Server) standsBy() bool {
	if s.placed.Load() {
		return false
	}
	st := s.node.Status()
	if st.Ready {
		s.placed.Store(true)
	}
	return st.Standby
}

// standingBy has a code that clients of every release move on from.
func standingBy(r *http.Request) *api.Error {
	e := api.Errorf(api.Unavailable, "the node is a standby that no cluster has added yet")
	if !isRead(r) {
		e.Outcome = api.NotApplied
	}
	return e
}

// unavailable turns an error of Propose or Read into a 503.
func (s *Server) unavailable(err error) *api.Error {
	e := &api.Error{Code: api.Unavailable, Message: err.Error()}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		e.Code, e.Message = api.NoQuorum, fmt.Sprintf("no quorum answered within %v: %v", s.timeout, err)
	case errors.Is(err, rsm.ErrOverloaded):
		e.Code = api.Overloaded
	}
	switch {
	case errors.Is(err, rsm.ErrOutcomeUnknown):
		e.Outcome = api.Unknown
	case errors.Is(err, rsm.ErrNotApplied):
		e.Outcome = api.NotApplied
	}
	return e
}
