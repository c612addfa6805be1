// Package client calls the example's HTTP routes, on whichever node answers.
package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// maxIdleConnections is for each endpoint.
const maxIdleConnections = 64

// Options may all be left zero.
type Options struct {
	Token string
	// RootCAs are trusted for HTTPS in place of the system's.
	RootCAs *x509.CertPool
	// Exposed is called once for each endpoint that is to get the token in clear
	// text, although RootCAs or another endpoint suggest that HTTPS is meant.
	Exposed func(endpoint string)
	// Timeout is how long an endpoint may neither take nor send anything before
	// it is given up. Zero leaves that to the context.
	Timeout time.Duration
}

// Client is safe for concurrent use. A call tries each endpoint at most once,
// beginning with the one that answered last, and moves on from one that gives
// no answer or 503. Its error is an *api.Error, whose Outcome covers all tries.
type Client struct {
	opts      Options
	http      *http.Client
	endpoints []endpoint
	preferred atomic.Int64
}

// New returns a client for endpoints of one cluster, each a URL or host:port.
func New(opts Options, endpoints ...string) (*Client, error) {
	parsed, err := parseEndpoints(opts, endpoints)
	if err != nil {
		return nil, err
	}
	c := &Client{opts: opts, endpoints: parsed, http: &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: opts.RootCAs},
			MaxIdleConnsPerHost: maxIdleConnections, IdleConnTimeout: time.Minute,
		},
		// To follow a redirect could turn a write into a GET, or send the token without HTTPS.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	return c, nil
}

// do takes a request to one endpoint after another.
func (c *Client) do(ctx context.Context, q *request) error {
	var causes []string
	var failure *api.Error
	unknown, first := false, int(c.preferred.Load())
	for try := range c.endpoints {
		i := (first + try) % len(c.endpoints)
		var doubt bool
		failure, doubt = c.exchange(ctx, c.endpoints[i], q)
		unknown = unknown || doubt && q.changes
		// A refusal may be this node's alone, and so does not speak for an earlier try of a write.
		if failure == nil || conclusive(failure.Code) && (failure.Code != api.Refused || try == 0 || !unknown) {
			c.preferred.Store(int64(i))
			if failure == nil {
				return nil
			}
			return failure
		}
		if causes = append(causes, failure.Message); len(c.endpoints) > 1 && failure.Code != api.NoAnswer {
			causes[try] = c.endpoints[i].url + ": " + failure.Message
		}
		again := failure.Code == api.NoAnswer || failure.Code.Status() == http.StatusServiceUnavailable
		if !again || q.spent || ctx.Err() != nil || unknown && q.header.Get(api.IdempotencyKey) == "" {
			break
		}
	}
	failure.Message = strings.Join(causes, "; ")
	switch {
	case unknown:
		setOutcome(failure, api.Unknown, "outcome unknown: ")
	case q.changes:
		setOutcome(failure, api.NotApplied, "not applied: ")
	}
	return failure
}

// conclusive reports whether an error is the cluster's answer, and so also
// stands for any earlier try.
func conclusive(code api.Code) bool {
	switch code {
	case api.NotFound, api.ConditionFailed, api.NotANumber, api.Overflow, api.KeyReused, api.Refused, api.Fenced:
		return true
	default:
		return false
	}
}

func setOutcome(e *api.Error, outcome api.Outcome, words string) {
	e.Outcome = outcome
	e.Message = words + strings.NewReplacer("outcome unknown: ", "", "not applied: ", "").Replace(e.Message)
}
