package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"
)

const (
	maxBodyBytes = 4 << 10
	// bodyTimeout is how long a client has to send its body.
	bodyTimeout = 10 * time.Second
	// stallTimeout is how long it has to take each part of an answer.
	stallTimeout = time.Minute
	// snapshotTimeout is how long the FSM has to write its state.
	snapshotTimeout = time.Hour
)

func (h *handler) remove(w http.ResponseWriter, r *http.Request) *failure {
	return h.change(w, r, "remove", "id", h.node.RemoveMember)
}

func (h *handler) transfer(w http.ResponseWriter, r *http.Request) *failure {
	return h.change(w, r, "transfer", "id", h.node.TransferCoordinator)
}

func (h *handler) switchAlgorithm(w http.ResponseWriter, r *http.Request) *failure {
	return h.change(w, r, "switch", "algorithm", h.node.SwitchAlgorithm)
}

// change runs an operation whose argument is the one field of the body.
func (h *handler) change(w http.ResponseWriter, r *http.Request, name, field string, do func(context.Context, string) error) *failure {
	body, f := readBody(w, r, maxBodyBytes)
	if f != nil {
		return f
	}
	var fields map[string]string
	if json.Unmarshal(body, &fields) != nil || len(fields) != 1 || fields[field] == "" {
		return failf(http.StatusBadRequest, "bad_request", `the body must be {%q: "…"}, but is: %.100s`, field, body)
	}
	allow(w, h.opts.Timeout)
	ctx, cancel := context.WithTimeout(r.Context(), h.opts.Timeout)
	defer cancel()
	if f := h.record(r, name, do(ctx, fields[field]), field, fields[field]); f != nil {
		return f
	}
	return h.status(w, r)
}

func (h *handler) snapshot(w http.ResponseWriter, r *http.Request) *failure {
	if f := h.prepareSnapshot(w, r, "snapshot"); f != nil {
		return f
	}
	ctx, cancel := context.WithTimeout(r.Context(), snapshotTimeout)
	defer cancel()
	if f := h.record(r, "snapshot", h.node.Snapshot(ctx)); f != nil {
		return f
	}
	return h.status(w, r)
}

func (h *handler) prepareSnapshot(w http.ResponseWriter, r *http.Request, name string) *failure {
	if f := takeNoBody(w, r, name); f != nil {
		return f
	}
	allow(w, h.opts.Timeout+snapshotTimeout)
	if err := h.awaitQuorum(r); err != nil {
		return h.record(r, name, err)
	}
	return nil
}

func takeNoBody(w http.ResponseWriter, r *http.Request, name string) *failure {
	body, f := readBody(w, r, maxBodyBytes)
	if body = bytes.TrimSpace(body); len(body) > 0 && string(body) != "{}" {
		return failf(http.StatusBadRequest, "bad_request", "%s takes no body, but got: %.100s", name, body)
	}
	return f
}

// awaitQuorum comes before an operation that a large state can make long, so
// that the lack of a quorum is still reported in the usual time.
func (h *handler) awaitQuorum(r *http.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), h.opts.Timeout)
	defer cancel()
	return h.node.Read(ctx, func() {})
}

// record logs an operation, and returns its failure if it had one.
func (h *handler) record(r *http.Request, name string, err error, attrs ...any) *failure {
	if h.log(r, name, err, attrs...); err != nil {
		return explain(err, h.node.Status().Problem != nil)
	}
	return nil
}

func (c *common) log(r *http.Request, name string, err error, attrs ...any) {
	logger := c.opts.Logger.With("operation", name, "client", r.RemoteAddr).With(attrs...)
	if query := r.URL.Query(); query.Has("group") {
		logger = logger.With("group", query.Get("group"))
	}
	if err != nil {
		logger.Warn("an admin operation failed", "cause", err)
	} else {
		logger.Info("an admin operation is done")
	}
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, *failure) {
	// Behind a wrapper that hides deadlines, those of the server hold.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, failf(http.StatusRequestEntityTooLarge, "too_large", "the body is too large: the limit is %d bytes", limit)
	} else if err != nil {
		return nil, failf(http.StatusBadRequest, "bad_request", "the body did not arrive whole: %v", err)
	}
	_ = control.SetReadDeadline(time.Time{}) // or it would end the request's context
	return body, nil
}

// allow gives the handler this long until its next write, whatever the server's WriteTimeout.
func allow(w http.ResponseWriter, work time.Duration) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(work + stallTimeout)) // as in readBody
}
