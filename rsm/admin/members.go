package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
)

const (
	// maxChangesBytes has room for replacing every member of the largest cluster.
	maxChangesBytes = 64 << 10
	// catchUpTimeout is how long new members have to fetch the state.
	catchUpTimeout = time.Hour
)

var roles = []rsm.Role{rsm.Voter, rsm.NonVoter, rsm.Witness, rsm.Removed}

func (h *handler) members(w http.ResponseWriter, r *http.Request) *failure {
	body, f := readBody(w, r, maxChangesBytes)
	if f != nil {
		return f
	}
	changes, f := parseChanges(body)
	if f != nil {
		return f
	}
	allow(w, h.opts.Timeout+catchUpTimeout)
	// A witness cannot read, and goes by whether it has a coordinator.
	switch err := h.awaitQuorum(r); {
	case errors.Is(err, rsm.ErrWitness) && h.node.Status().Coordinator == "":
		return failf(http.StatusServiceUnavailable, "no_quorum", "the node has no coordinator")
	case err != nil && !errors.Is(err, rsm.ErrWitness):
		return h.record(r, "members", err, "changes", changes)
	}
	ctx, cancel := context.WithTimeout(r.Context(), catchUpTimeout)
	defer cancel()
	if f := h.record(r, "members", h.node.ChangeMembers(ctx, changes...), "changes", changes); f != nil {
		return f
	}
	return h.status(w, r)
}

// parseChanges checks the form of a body. The node checks the IDs and addresses.
func parseChanges(body []byte) (changes []rsm.MemberChange, _ *failure) {
	var given struct {
		Changes []struct{ ID, Addr, Role string }
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if !json.Valid(body) || decoder.Decode(&given) != nil || len(given.Changes) == 0 {
		return nil, failf(http.StatusBadRequest, "bad_request",
			`the body must be {"changes": [{"id": "…", "role": "…", "addr": "…"}, …]}, but is: %.100s`, body)
	}
	for _, c := range given.Changes {
		i := slices.IndexFunc(roles, func(r rsm.Role) bool { return r.String() == c.Role })
		if i < 0 {
			return nil, failf(http.StatusBadRequest, "bad_request", "the role of %.64q is %.40q, but must be one of %v", c.ID, c.Role, roles)
		}
		changes = append(changes, rsm.MemberChange{ID: c.ID, Addr: c.Addr, Role: roles[i]})
	}
	return changes, nil
}
