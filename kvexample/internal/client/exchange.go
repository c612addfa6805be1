package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// maxAnswerBytes has room for a value, and for a page of keys escaped for JSON.
const maxAnswerBytes = 2 * api.MaxValueBytes

type request struct {
	method, target string
	header         http.Header
	body           []byte
	// changes says that the caller needs to know the outcome of a failure.
	changes bool
	// receive takes a successful answer.
	receive func(http.Header, io.Reader) error
	// spent is set by a receive that cannot begin again.
	spent bool
}

// exchange makes one try. After a failure, doubt says that it may have had an effect.
func (c *Client) exchange(ctx context.Context, e endpoint, q *request) (failure *api.Error, doubt bool) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	moved := func() {}
	if limit := c.opts.Timeout; limit > 0 {
		timer := time.AfterFunc(limit, func() { cancel(fmt.Errorf("it was silent for %v", limit)) })
		defer timer.Stop()
		moved = func() { timer.Reset(limit) }
	}
	endpoint, err := c.locate(ctx, e)
	if err != nil {
		return noAnswer(ctx, e.url, err), false
	}
	if e.warn != nil && !isHTTPS(endpoint) {
		e.warn()
	}
	// net/http resends by itself when an old connection breaks, so its error or
	// answer may be about a second try.
	var connections atomic.Int32
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connections.Add(1) }})
	response, err := c.send(traced, endpoint, q, moved)
	if err == nil {
		defer func() { _ = response.Body.Close() }()
		if body := (watched{response.Body, moved}); response.StatusCode/100 == 2 {
			err = q.receive(response.Header, body)
		} else if failure, err = readFailure(response.Status, body); err == nil {
			return failure, failure.Outcome == api.Unknown || failure.Code == api.Internal || connections.Load() > 1
		}
	}
	if err == nil {
		return nil, false
	}
	return noAnswer(ctx, endpoint, err), connections.Load() > 0
}

func noAnswer(ctx context.Context, endpoint string, err error) *api.Error {
	if wrapper := new(url.Error); errors.As(err, &wrapper) {
		err = wrapper.Err
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return api.Errorf(api.NoAnswer, "%s: %v", endpoint, err)
}

func (c *Client) send(ctx context.Context, endpoint string, q *request, moved func()) (*http.Response, error) {
	r, err := http.NewRequestWithContext(ctx, q.method, endpoint+q.target, nil)
	if err != nil {
		return nil, err
	}
	if len(q.body) > 0 {
		open := func() io.ReadCloser { return io.NopCloser(watched{bytes.NewReader(q.body), moved}) }
		r.Body, r.ContentLength = open(), int64(len(q.body))
		r.GetBody = func() (io.ReadCloser, error) { return open(), nil }
	}
	maps.Copy(r.Header, q.header)
	if c.opts.Token != "" {
		r.Header.Set("Authorization", "Bearer "+c.opts.Token)
	}
	return c.http.Do(r)
}

// watched reports each read.
type watched struct {
	io.Reader
	moved func()
}

func (w watched) Read(p []byte) (int, error) {
	defer w.moved()
	return w.Reader.Read(p)
}

func readFailure(status string, body io.Reader) (*api.Error, error) {
	answer, err := readAll(body)
	if err != nil {
		return nil, err
	}
	failure := &api.Error{}
	if json.Unmarshal(answer, failure) != nil || failure.Code == "" {
		return nil, fmt.Errorf("it answered %s: %.100q", status, answer)
	}
	return failure, nil
}

func readAll(body io.Reader) ([]byte, error) {
	answer, err := io.ReadAll(io.LimitReader(body, maxAnswerBytes+1))
	if len(answer) > maxAnswerBytes {
		return nil, fmt.Errorf("it answered with more than %d bytes", maxAnswerBytes)
	}
	return answer, err
}

func readJSON[T any](body io.Reader) (v T, err error) {
	answer, err := readAll(body)
	if err == nil && json.Unmarshal(answer, &v) != nil {
		err = fmt.Errorf("it answered %.100q, which is not the expected JSON", answer)
	}
	return v, err
}

// fetchJSON does q and decodes its answer.
func fetchJSON[T any](ctx context.Context, c *Client, q request) (v T, err error) {
	q.receive = func(_ http.Header, body io.Reader) (err error) {
		v, err = readJSON[T](body)
		return err
	}
	err = c.do(ctx, &q)
	return v, err
}
