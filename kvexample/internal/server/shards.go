package server

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

// The limits of an operation on all shards, as package admin has them for a lone node.
const (
	maxOperationBytes = 64 << 10
	bodyTimeout       = 10 * time.Second
	// bulkTimeout is for writing snapshots, or sending them to new members.
	bulkTimeout = time.Hour
)

// operation is the body of an admin request.
type operation struct {
	ID        string             `json:"id,omitempty"`
	Algorithm string             `json:"algorithm,omitempty"`
	Changes   []api.MemberChange `json:"changes,omitempty"`
}

// operations are the admin routes that a sharded store answers for all its shards, each with the form of its body.
var operations = map[string]string{
	"members":  `{"changes": [{"id": "…", "role": "…", "addr": "…"}, …]}`,
	"remove":   `{"id": "…"}`,
	"transfer": `{"id": "…"}`,
	"switch":   `{"algorithm": "…"}`,
	"snapshot": "empty",
}

// serveShards answers a request for the status, or an admin request, on a sharded store.
func (s *Server) serveShards(w http.ResponseWriter, r *http.Request) error {
	name := strings.TrimPrefix(r.URL.Path, api.AdminPath)
	switch {
	case r.URL.Path == api.StatusPath && isRead(r):
		return s.writeStatus(w)
	case r.Method == http.MethodPost && operations[name] != "" && r.URL.RawQuery == "":
		return s.operate(w, r, name)
	case r.Method == http.MethodPost && name == "backup" && r.URL.RawQuery == "":
		// The host would back up what it has, and a store that lacks a shard cannot be restored.
		if _, err := s.store.Serving(); err != nil {
			return s.unavailable(err)
		} else if isWitness(s.store.Roll.Status()) {
			return s.unavailable(rsm.ErrWitness)
		}
	}
	s.admin.ServeHTTP(w, r)
	return nil
}

// unready answers the readiness probe of a sharded store where its host would be too lenient: that
// counts a standby as ready, and knows nothing of shards that are not open. It reveals nothing.
func (s *Server) unready(r *http.Request) *api.Error {
	if !s.store.Sharded() || !isRead(r) || !strings.HasSuffix(r.URL.Path, "/ready") || r.URL.Query().Has("group") {
		return nil
	}
	switch st, _ := s.store.Status(); {
	case r.URL.Query().Get("full") == "true" && isWitness(st):
		return s.unavailable(rsm.ErrWitness)
	case !st.Ready:
		return api.Errorf(api.Unavailable, "the node is not ready in all shards, and its status says why")
	}
	return nil
}

func isWitness(st rsm.Status) bool {
	return slices.ContainsFunc(st.Members, func(m rsm.Member) bool { return m.ID == st.ID && m.Role == rsm.Witness })
}

func (s *Server) operate(w http.ResponseWriter, r *http.Request, name string) error {
	op, err := readOperation(w, r, name)
	if err != nil {
		return err
	}
	changes, err := op.memberChanges()
	if err != nil {
		return err
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(bulkTimeout + 2*s.adminTimeout())) // else the server's holds
	brief, cancel := context.WithTimeout(r.Context(), s.adminTimeout())
	defer cancel()
	long, cancel := context.WithTimeout(r.Context(), bulkTimeout)
	defer cancel()
	switch name {
	case "members":
		if err = s.awaitQuorum(brief); err == nil {
			err = s.store.ChangeMembers(long, changes...)
		}
	case "remove":
		err = s.store.ChangeMembers(brief, rsm.MemberChange{ID: op.ID, Role: rsm.Removed})
	case "transfer":
		err = s.store.OnShards(func(n *rsm.Node) error { return n.TransferCoordinator(brief, op.ID) })
	case "switch":
		err = s.store.SwitchAlgorithm(brief, op.Algorithm)
	case "snapshot":
		if err = s.awaitQuorum(brief); err == nil {
			err = s.store.OnShards(func(n *rsm.Node) error { return n.Snapshot(long) })
		}
	}
	logger := s.logger.With("operation", name, "client", r.RemoteAddr, "request", op)
	if err != nil {
		logger.Warn("an admin operation failed", "cause", err)
		return s.explainOperation(err)
	}
	logger.Info("an admin operation is done")
	return s.writeStatus(w)
}

// awaitQuorum comes before an operation that may take long, so that the lack of a quorum is reported in the usual time.
func (s *Server) awaitQuorum(ctx context.Context) error {
	if _, err := s.store.Shards(); err != nil {
		return err
	}
	err := s.store.Roll.Read(ctx, func() {})
	if errors.Is(err, rsm.ErrWitness) && s.store.Roll.Status().Coordinator != "" {
		return nil
	}
	return err
}

func readOperation(w http.ResponseWriter, r *http.Request, name string) (op operation, err error) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout)) // else the server's holds
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxOperationBytes))
	if errors.As(err, new(*http.MaxBytesError)) {
		return op, api.Errorf(api.TooLarge, "the body is too large: the limit is %d bytes", maxOperationBytes)
	} else if err != nil {
		return op, api.Errorf(api.BadRequest, "the body did not arrive whole: %v", err)
	}
	_ = control.SetReadDeadline(time.Time{}) // or it would end the request's context
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if len(bytes.TrimSpace(body)) > 0 && (!json.Valid(body) || decoder.Decode(&op) != nil) ||
		(op.ID != "") != (name == "remove" || name == "transfer") || (op.Algorithm != "") != (name == "switch") || (len(op.Changes) > 0) != (name == "members") {
		return op, api.Errorf(api.BadRequest, "the body must be %s, but is: %.100s", operations[name], body)
	}
	return op, nil
}

func (op operation) memberChanges() (changes []rsm.MemberChange, err error) {
	roles := []rsm.Role{rsm.Voter, rsm.NonVoter, rsm.Witness, rsm.Removed}
	for _, c := range op.Changes {
		i := slices.IndexFunc(roles, func(r rsm.Role) bool { return r.String() == c.Role })
		if i < 0 {
			return nil, api.Errorf(api.BadRequest, "the role of %.64q is %.40q, but must be one of %v", c.ID, c.Role, roles)
		}
		changes = append(changes, rsm.MemberChange{ID: c.ID, Addr: c.Addr, Role: roles[i]})
	}
	return changes, nil
}

// explainOperation says "refused" only if no shard has changed. An operation that is done in part has an unknown outcome.
func (s *Server) explainOperation(err error) *api.Error {
	e, causes := s.unavailable(err), []error{err}
	partly := errors.Is(err, store.ErrUnfinished)
	if some := new(store.ShardsError); errors.As(err, &some) {
		e.Shards, causes, partly = some.Failed, some.Causes, len(some.Failed) < some.Count
	}
	passing := func(err error) bool {
		return errors.Is(err, rsm.ErrWitness) || !errors.Is(err, rsm.ErrRefused) && !errors.Is(err, store.ErrDisagreement)
	}
	switch e.Message, e.Outcome = err.Error(), ""; {
	case partly || errors.Is(err, rsm.ErrOutcomeUnknown):
		e.Outcome = api.Unknown
	case !slices.ContainsFunc(causes, passing):
		e.Code = api.Refused
	}
	return e
}
