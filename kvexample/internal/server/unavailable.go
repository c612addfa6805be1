package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// absent is the answer of a node that has no place in a shard. It has a code that clients of every release move on from.
func absent(r *http.Request, cause error) *api.Error {
	e := api.Errorf(api.Unavailable, "%v", cause)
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
