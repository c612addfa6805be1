package server

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// maxUploadedBytes bounds the values of all unanswered requests together.
const maxUploadedBytes = 16 * api.MaxValueBytes

var (
	errValueTooLarge = api.Errorf(api.TooLarge, "the value is too large: the limit is %d bytes", api.MaxValueBytes)
	errUploadsFull   = &api.Error{
		Code: api.Overloaded, Outcome: api.NotApplied, Message: "not applied: this node is receiving too many large values at once",
	}
)

// upload is one request's value. Its bytes count toward the total as they
// arrive, so a client that announces much and sends little takes no room.
type upload struct {
	total *atomic.Int64
	value bytes.Buffer
}

func (u *upload) receive(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.ContentLength > api.MaxValueBytes {
		return nil, errValueTooLarge
	}
	_, err := io.Copy(u, http.MaxBytesReader(w, r.Body, api.MaxValueBytes))
	switch {
	case err == nil:
		return u.value.Bytes(), nil
	case errors.Is(err, errUploadsFull):
		return nil, err
	case errors.As(err, new(*http.MaxBytesError)):
		return nil, errValueTooLarge
	default:
		return nil, api.Errorf(api.BadRequest, "the value did not arrive whole: %v", err)
	}
}

func (u *upload) Write(p []byte) (int, error) {
	if n := int64(len(p)); u.total.Add(n) > maxUploadedBytes {
		u.total.Add(-n)
		return 0, errUploadsFull
	}
	return u.value.Write(p)
}

func (u *upload) release() { u.total.Add(-int64(u.value.Len())) }
