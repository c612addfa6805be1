package api

import (
	"fmt"
	"net/http"
)

// Error is the body of every answer with a status of 400 or more.
type Error struct {
	Message string `json:"error"`
	Code    Code   `json:"code"`
	// Outcome is set when a write fails for a reason that is not in the request.
	Outcome Outcome `json:"outcome,omitempty"`
	// Shards are those in which an operation on all has failed.
	Shards []int `json:"shards,omitempty"`
}

// Errorf returns an Error with a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }

// Outcome says what became of a write that failed.
type Outcome string

// The outcomes.
const (
	NotApplied Outcome = "not_applied"
	Unknown    Outcome = "unknown"
)

// Code names the cause of an error for programs.
type Code string

// The codes.
const (
	BadRequest          Code = "bad_request"
	Unauthorized        Code = "unauthorized"
	Forbidden           Code = "forbidden"
	Refused             Code = "refused"
	Fenced              Code = "fenced"
	NotCoordinator      Code = "not_coordinator"
	KeyReused           Code = "idempotency_key_reused"
	NotFound            Code = "not_found"
	NoRoute             Code = "no_route"
	MethodNotAllowed    Code = "method_not_allowed"
	NotANumber          Code = "not_a_number"
	Overflow            Code = "overflow"
	ConditionFailed     Code = "condition_failed"
	TooLarge            Code = "too_large"
	UnsupportedEncoding Code = "unsupported_encoding"
	NoQuorum            Code = "no_quorum"
	Overloaded          Code = "overloaded"
	Unavailable         Code = "unavailable"
	Internal            Code = "internal"
	// NoAnswer comes from the client, when it gets none that it can read.
	NoAnswer Code = "no_answer"
)

// Status returns the HTTP status that goes with c.
func (c Code) Status() int {
	switch c {
	case BadRequest:
		return http.StatusBadRequest
	case Unauthorized:
		return http.StatusUnauthorized
	case Forbidden:
		return http.StatusForbidden
	case KeyReused:
		return http.StatusUnprocessableEntity
	case NotFound, NoRoute:
		return http.StatusNotFound
	case MethodNotAllowed:
		return http.StatusMethodNotAllowed
	case NotANumber, Overflow, Refused, Fenced:
		return http.StatusConflict
	case ConditionFailed:
		return http.StatusPreconditionFailed
	case TooLarge:
		return http.StatusRequestEntityTooLarge
	case UnsupportedEncoding:
		return http.StatusUnsupportedMediaType
	case NoQuorum, Overloaded, Unavailable, NotCoordinator:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}
