package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// Freshness says how up to date a read must be.
type Freshness bool

// A linearizable read needs a quorum. A stale one is whatever the node holds.
const (
	Linearizable Freshness = false
	Stale        Freshness = true
)

// Get returns a key's value and ETag.
func (c *Client) Get(ctx context.Context, key string, f Freshness) (value []byte, etag string, err error) {
	err = c.do(ctx, &request{
		method: http.MethodGet, target: api.KeyPath + url.PathEscape(key) + "?stale=" + strconv.FormatBool(bool(f)),
		receive: func(header http.Header, body io.Reader) (err error) {
			etag = header.Get("ETag")
			value, err = readAll(body)
			return err
		},
	})
	return value, etag, err
}

// List returns one page of the keys that have the prefix and sort after after.
func (c *Client) List(ctx context.Context, prefix, after string, f Freshness) (api.Page, error) {
	query := url.Values{"prefix": {prefix}, "after": {after}, "stale": {strconv.FormatBool(bool(f))}}
	return fetchJSON[api.Page](ctx, c, request{method: http.MethodGet, target: api.ListPath + "?" + query.Encode()})
}

// Terms are those of a write. The zero value writes whatever the key holds.
type Terms struct {
	// IdempotencyKey lets the caller repeat the write. Without one the client
	// makes one up, for its own tries.
	IdempotencyKey string
	// IfMatch is the ETag that the key must have.
	IfMatch string
	// IfAbsent says that the key must not exist.
	IfAbsent bool
}

func (t Terms) request(method, path, key string) *request {
	header := http.Header{api.IdempotencyKey: {cmp.Or(t.IdempotencyKey, rand.Text())}}
	if t.IfMatch != "" {
		header.Set("If-Match", t.IfMatch)
	}
	if t.IfAbsent {
		header.Set("If-None-Match", "*")
	}
	return &request{method: method, target: path + url.PathEscape(key), header: header, changes: true}
}

// Put sets a key's value, and returns its new ETag.
func (c *Client) Put(ctx context.Context, key string, value []byte, t Terms) (etag string, err error) {
	q := t.request(http.MethodPut, api.KeyPath, key)
	q.body = value
	q.receive = func(header http.Header, _ io.Reader) error {
		etag = header.Get("ETag")
		return nil
	}
	err = c.do(ctx, q)
	return etag, err
}

// Delete removes a key, if it exists.
func (c *Client) Delete(ctx context.Context, key string, t Terms) error {
	q := t.request(http.MethodDelete, api.KeyPath, key)
	q.receive = func(http.Header, io.Reader) error { return nil }
	return c.do(ctx, q)
}

// Incr adds one to a count, and returns it and its new ETag.
func (c *Client) Incr(ctx context.Context, key string, t Terms) (count int64, etag string, err error) {
	q := t.request(http.MethodPost, api.IncrPath, key)
	q.receive = func(header http.Header, body io.Reader) error {
		answer, err := readAll(body)
		if err != nil {
			return err
		}
		if count, err = strconv.ParseInt(string(answer), 10, 64); err != nil {
			return fmt.Errorf("it answered %.100q, which is not a count", answer)
		}
		etag = header.Get("ETag")
		return nil
	}
	err = c.do(ctx, q)
	return count, etag, err
}
