// Package client calls the example's HTTP routes on one node.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// maxAnswerBytes has room for a value, and for a page of keys escaped for JSON.
const maxAnswerBytes = 2 * api.MaxValueBytes

// The server never redirects, and to follow a redirect could turn a write into a GET.
var httpClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// Client is safe for concurrent use. It never repeats a write. The errors that
// the node answers with are of type *api.Error.
type Client struct{ base string }

// New returns a client for an endpoint, which is a URL or host:port.
func New(endpoint string) (*Client, error) {
	base := endpoint
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	u, err := url.Parse(base)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(base, "?#,") {
		return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:8001", endpoint)
	}
	return &Client{base: strings.TrimRight(base, "/")}, nil
}

// Freshness says how up to date a read must be.
type Freshness bool

// A linearizable read needs a quorum. A stale one is whatever the node holds.
const (
	Linearizable Freshness = false
	Stale        Freshness = true
)

// Get returns a key's value.
func (c *Client) Get(ctx context.Context, key string, f Freshness) ([]byte, error) {
	return c.do(ctx, http.MethodGet, api.KeyPath+url.PathEscape(key)+"?stale="+strconv.FormatBool(bool(f)), nil)
}

// Put sets a key's value.
func (c *Client) Put(ctx context.Context, key string, value []byte) error {
	_, err := c.do(ctx, http.MethodPut, api.KeyPath+url.PathEscape(key), value)
	return err
}

// Delete removes a key, if it exists.
func (c *Client) Delete(ctx context.Context, key string) error {
	_, err := c.do(ctx, http.MethodDelete, api.KeyPath+url.PathEscape(key), nil)
	return err
}

// Incr adds one to a count and returns it.
func (c *Client) Incr(ctx context.Context, key string) (int64, error) {
	answer, err := c.do(ctx, http.MethodPost, api.IncrPath+url.PathEscape(key), nil)
	if err != nil {
		return 0, err
	}
	count, err := strconv.ParseInt(string(answer), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s answered %.100q, which is not a count", c.base, answer)
	}
	return count, nil
}

// List returns one page of the keys that have the prefix and sort after after.
func (c *Client) List(ctx context.Context, prefix, after string, f Freshness) (api.Page, error) {
	query := url.Values{"prefix": {prefix}, "after": {after}, "stale": {strconv.FormatBool(bool(f))}}
	return getJSON[api.Page](ctx, c, api.ListPath+"?"+query.Encode())
}

// Status returns the node's view of its cluster.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return getJSON[api.Status](ctx, c, api.StatusPath)
}

func getJSON[T any](ctx context.Context, c *Client, target string) (v T, err error) {
	answer, err := c.do(ctx, http.MethodGet, target, nil)
	if err != nil {
		return v, err
	}
	if err := json.Unmarshal(answer, &v); err != nil {
		return v, fmt.Errorf("read the answer of %s: %w", c.base, err)
	}
	return v, nil
}

func (c *Client) do(ctx context.Context, method, target string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return nil, c.unanswered(method, err)
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	switch {
	case err != nil:
		return nil, c.unanswered(method, err)
	case len(answer) > maxAnswerBytes:
		return nil, fmt.Errorf("%s answered with more than %d bytes", c.base, maxAnswerBytes)
	case response.StatusCode/100 == 2:
		return answer, nil
	}
	failure := &api.Error{}
	if json.Unmarshal(answer, failure) != nil || failure.Code == "" {
		return nil, fmt.Errorf("%s answered %s: %.100q", c.base, response.Status, answer)
	}
	return nil, failure
}

// unanswered explains a failed exchange and, for a write, what became of it.
func (c *Client) unanswered(method string, err error) error {
	var wrapper *url.Error
	if errors.As(err, &wrapper) {
		err = wrapper.Err
	}
	err = fmt.Errorf("no answer from %s: %w", c.base, err)
	var network *net.OpError
	switch {
	case method == http.MethodGet:
		return err
	case errors.As(err, &network) && network.Op == "dial":
		return fmt.Errorf("not applied: %w", err)
	default:
		return fmt.Errorf("outcome unknown: %w", err)
	}
}
