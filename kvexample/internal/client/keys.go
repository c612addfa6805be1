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
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// Freshness says how up to date a read must be. At most one field may be set.
type Freshness struct {
	Stale bool
	// MaxAge is by how much the state may be out of date.
	MaxAge time.Duration
	// MinIndex is that of a write which the state must have.
	MinIndex uint64
}

// A linearizable read needs a quorum. A stale one is whatever the node holds.
var (
	Linearizable = Freshness{}
	Stale        = Freshness{Stale: true}
)

func (f Freshness) query() url.Values {
	query := url.Values{"stale": {strconv.FormatBool(f.Stale)}}
	if f.MaxAge != 0 {
		query.Set(api.MaxAge, f.MaxAge.String())
	}
	if f.MinIndex != 0 {
		query.Set(api.MinIndex, strconv.FormatUint(f.MinIndex, 10))
	}
	return query
}

// Get returns a key's value and ETag.
func (c *Client) Get(ctx context.Context, key string, f Freshness) (value []byte, etag string, err error) {
	err = c.do(ctx, &request{
		method: http.MethodGet, target: api.KeyPath + url.PathEscape(key) + "?" + f.query().Encode(),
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
	query := f.query()
	query.Set("prefix", prefix)
	query.Set("after", after)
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
	// Term, unless zero, is from Lead. The write is fenced if a later one has begun.
	Term uint64
}

// Written is what a write has left.
type Written struct {
	// ETag is empty after a Delete.
	ETag string
	// Index is zero from a node of the first release.
	Index uint64
}

func writtenBy(header http.Header) Written {
	index, _ := strconv.ParseUint(header.Get(api.IndexHeader), 10, 64)
	return Written{header.Get("ETag"), index}
}

func (t Terms) request(method, path, key string) *request {
	header := http.Header{api.IdempotencyKey: {cmp.Or(t.IdempotencyKey, rand.Text())}}
	if t.IfMatch != "" {
		header.Set("If-Match", t.IfMatch)
	}
	if t.IfAbsent {
		header.Set("If-None-Match", "*")
	}
	target := path + url.PathEscape(key)
	if t.Term != 0 {
		target += fmt.Sprintf("?%s=%d", api.Term, t.Term)
	}
	return &request{method: method, target: target, header: header, changes: true}
}

// Put sets a key's value.
func (c *Client) Put(ctx context.Context, key string, value []byte, t Terms) (w Written, err error) {
	q := t.request(http.MethodPut, api.KeyPath, key)
	q.body = value
	q.receive = func(header http.Header, _ io.Reader) error {
		w = writtenBy(header)
		return nil
	}
	err = c.do(ctx, q)
	return w, err
}

// Delete removes a key, if it exists.
func (c *Client) Delete(ctx context.Context, key string, t Terms) (w Written, err error) {
	q := t.request(http.MethodDelete, api.KeyPath, key)
	q.receive = func(header http.Header, _ io.Reader) error {
		w = writtenBy(header)
		return nil
	}
	err = c.do(ctx, q)
	return w, err
}

// Incr adds one to a count, and returns it.
func (c *Client) Incr(ctx context.Context, key string, t Terms) (count int64, w Written, err error) {
	q := t.request(http.MethodPost, api.IncrPath, key)
	q.receive = func(header http.Header, body io.Reader) error {
		answer, err := readAll(body)
		if err != nil {
			return err
		}
		if count, err = strconv.ParseInt(string(answer), 10, 64); err != nil {
			return fmt.Errorf("it answered %.100q, which is not a count", answer)
		}
		w = writtenBy(header)
		return nil
	}
	err = c.do(ctx, q)
	return count, w, err
}
