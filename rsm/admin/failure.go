package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/heardof/heardof/rsm"
)

// failure is the answer to a request that did not succeed.
type failure struct {
	status  int
	Message string `json:"error"`
	Code    string `json:"code"`
	Outcome string `json:"outcome,omitempty"`
}

func failf(status int, code, format string, args ...any) *failure {
	return &failure{status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

func standingBy() *failure {
	return failf(http.StatusServiceUnavailable, "unavailable", "the node is a standby that no cluster has added yet")
}

// explain turns an error into an answer. Troubled says that the status has a problem which may account for it.
func explain(err error, troubled bool) *failure {
	f := failf(http.StatusServiceUnavailable, "unavailable", "%v", err)
	switch {
	case errors.Is(err, rsm.ErrWitness):
	case errors.Is(err, rsm.ErrRefused):
		f.status, f.Code = http.StatusConflict, "refused"
	case errors.Is(err, context.DeadlineExceeded):
		f.Code = "no_quorum"
	case errors.Is(err, rsm.ErrOverloaded):
		f.Code = "overloaded"
	case !errors.Is(err, rsm.ErrClosed) && !errors.Is(err, rsm.ErrOutcomeUnknown) && !troubled:
		f.status, f.Code = http.StatusInternalServerError, "internal"
	}
	if errors.Is(err, rsm.ErrOutcomeUnknown) {
		f.Outcome = "unknown"
	}
	return f
}

func (f *failure) write(w http.ResponseWriter) {
	if f.status == http.StatusUnauthorized {
		w.Header().Add("WWW-Authenticate", `Basic realm="heardof", charset="UTF-8"`)
		w.Header().Add("WWW-Authenticate", `Bearer realm="heardof"`)
	}
	writeJSON(w, f.status, f)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
