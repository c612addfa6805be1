package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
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
	if err := checkEncoding(w, r.Header); err != nil {
		return nil, err
	}
	_, err := io.Copy(u, http.MaxBytesReader(w, r.Body, api.MaxValueBytes))
	switch {
	case err == nil:
		return u.value.Bytes(), checkWhole(r.Header, u.value.Len())
	case errors.Is(err, errUploadsFull):
		return nil, err
	case errors.As(err, new(*http.MaxBytesError)):
		return nil, errValueTooLarge
	default:
		return nil, api.Errorf(api.BadRequest, "the value did not arrive whole: %v", err)
	}
}

// codings are the values of Content-Encoding that change a body. Others are let
// through, as some clients put a character set such as UTF-8 there.
var codings = []string{"aes128gcm", "aws-chunked", "br", "compress", "dcb", "dcz", "deflate", "gzip", "lz4", "snappy", "x-compress", "x-gzip", "zstd"}

// checkEncoding refuses a compressed body, which readers would take for the value itself.
func checkEncoding(w http.ResponseWriter, header http.Header) error {
	for coding := range strings.SplitSeq(strings.Join(header.Values("Content-Encoding"), ","), ",") {
		if coding = strings.TrimSpace(coding); slices.Contains(codings, strings.ToLower(coding)) {
			w.Header().Set("Accept-Encoding", "identity")
			return api.Errorf(api.UnsupportedEncoding, "a value is stored as it is sent, so send it without the Content-Encoding %.40q", coding)
		}
	}
	return nil
}

// checkWhole refuses part of a value, such as the tail of a resumed upload, which would replace all of it.
func checkWhole(header http.Header, size int) error {
	for _, part := range header.Values("Content-Range") {
		if !strings.EqualFold(part, fmt.Sprintf("bytes 0-%d/%d", size-1, size)) {
			return api.Errorf(api.BadRequest, "a value must be sent whole, but the Content-Range is %.60q", part)
		}
	}
	return nil
}

func (u *upload) Write(p []byte) (int, error) {
	if n := int64(len(p)); u.total.Add(n) > maxUploadedBytes {
		u.total.Add(-n)
		return 0, errUploadsFull
	}
	return u.value.Write(p)
}

func (u *upload) release() { u.total.Add(-int64(u.value.Len())) }
