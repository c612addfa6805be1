package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

const (
	// requestTimeout is the nodes' own. Clients wait longer, so as to get the verdict.
	requestTimeout = time.Second
	clientTimeout  = 2 * requestTimeout
	maxAnswerBytes = 1 << 20
)

// endpoint is the HTTP port of one node, for any number of goroutines. Package
// client would not do: it puts an idempotency key on every write.
type endpoint struct {
	id, url string
	http    *http.Client
}

func newEndpoint(id, addr string, network network) *endpoint {
	return &endpoint{id: id, url: "http://" + addr, http: &http.Client{Timeout: clientTimeout, Transport: &http.Transport{
		DialContext:         func(ctx context.Context, _, addr string) (net.Conn, error) { return network.dial(ctx, id, addr) },
		MaxIdleConnsPerHost: maxClients,
	}}}
}

type response struct {
	status      int
	etag, index string
	body        []byte
}

func (e *endpoint) exchange(ctx context.Context, method, path string, header http.Header, body []byte) (response, error) {
	q, err := http.NewRequestWithContext(ctx, method, e.url+path, bytes.NewReader(body))
	if err != nil {
		return response{}, err
	}
	q.Header = header
	r, err := e.http.Do(q)
	if err != nil {
		return response{}, err
	}
	defer func() { _ = r.Body.Close() }()
	body, err = io.ReadAll(io.LimitReader(r.Body, maxAnswerBytes))
	return response{r.StatusCode, r.Header.Get("ETag"), r.Header.Get(api.IndexHeader), body}, err
}

func (e *endpoint) status(ctx context.Context) (api.Status, error) {
	return e.fetchStatus(ctx, http.MethodGet, api.StatusPath, nil)
}

// change is the body of an admin request.
type change struct {
	ID        string             `json:"id,omitempty"`
	Algorithm string             `json:"algorithm,omitempty"`
	Changes   []api.MemberChange `json:"changes,omitempty"`
}

func (e *endpoint) admin(ctx context.Context, route string, c change) error {
	body, err := json.Marshal(c)
	if err == nil {
		_, err = e.fetchStatus(ctx, http.MethodPost, api.AdminPath+route, body)
	}
	return err
}

// changeMembers waits as long as ctx allows, since new members must catch up.
func (e *endpoint) changeMembers(ctx context.Context, changes []api.MemberChange) error {
	patient := endpoint{e.id, e.url, &http.Client{Transport: e.http.Transport}}
	return patient.admin(ctx, "members", change{Changes: changes})
}

func (e *endpoint) fetchStatus(ctx context.Context, method, path string, body []byte) (st api.Status, err error) {
	r, err := e.exchange(ctx, method, path, http.Header{}, body)
	if err != nil {
		return st, err
	}
	if r.status != http.StatusOK {
		return st, fmt.Errorf("node %s answered %s with %d %s", e.id, path, r.status, bytes.TrimSpace(r.body))
	}
	err = json.Unmarshal(r.body, &st)
	return st, err
}

// try sends a request once. An error is an answer that no fault excuses.
func (e *endpoint) try(ctx context.Context, key string, q request, stale bool) (answer, error) {
	// net/http resends by itself when an old connection breaks, so an answer may be about a second try.
	var connections atomic.Int32
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connections.Add(1) }})
	method, path, header, body := q.encode(key, stale)
	r, silence := e.exchange(ctx, method, path, header, body)
	a := answer{Outcome: unknown}
	if silence == nil {
		var understood bool
		if a, understood = q.decode(r); !understood {
			return answer{Outcome: unknown}, fmt.Errorf("node %s answered %s %s with %d, ETag %q: %.300q", e.id, method, path, r.status, r.etag, r.body)
		}
	}
	switch n := connections.Load(); {
	case a.conclusive():
	case q.Verb == get || n == 0:
		a.Outcome = unserved
	case n > 1:
		a.Outcome = unknown
	}
	return a, nil
}

func (q request) encode(key string, stale bool) (method, path string, header http.Header, body []byte) {
	path, header = api.KeyPath+key, http.Header{}
	if q.Once != "" {
		header.Set(api.IdempotencyKey, q.Once)
	}
	var query string
	if q.Term != 0 {
		query = fmt.Sprintf("?%s=%d", api.Term, q.Term)
	}
	switch {
	case q.MaxAge != 0:
		return http.MethodGet, fmt.Sprintf("%s?%s=%dns", path, api.MaxAge, q.MaxAge), header, nil
	case q.MinIndex != 0:
		return http.MethodGet, fmt.Sprintf("%s?%s=%d", path, api.MinIndex, q.MinIndex), header, nil
	case q.Verb == get:
		return http.MethodGet, path + "?stale=" + strconv.FormatBool(stale), header, nil
	case q.Verb == erase:
		return http.MethodDelete, path + query, header, nil
	case q.Verb == increment:
		return http.MethodPost, api.IncrPath + key + query, header, nil
	case q.Verb == swap && q.Expect.Exists:
		header.Set("If-Match", fmt.Sprintf(`"%d"`, q.Expect.ETag))
	case q.Verb == swap:
		header.Set("If-None-Match", "*")
	}
	return http.MethodPut, path + query, header, strconv.AppendInt(bytes.Repeat([]byte("0"), q.Value.Zeros), q.Value.Number, 10)
}

func (q request) decode(r response) (a answer, understood bool) {
	if r.status/100 != 2 {
		return q.decodeFailure(r)
	}
	index, err := strconv.ParseUint(r.index, 10, 64)
	if q.Verb != get && err != nil {
		return a, false
	}
	if q.Verb == erase {
		return answer{Outcome: done, Index: index}, true
	}
	etag, err := strconv.ParseUint(strings.Trim(r.etag, `"`), 10, 64)
	e := entry{Exists: true, Value: q.Value, ETag: etag}
	if err == nil && (q.Verb == get || q.Verb == increment) {
		digits := bytes.TrimLeft(r.body, "0")
		e.Value.Zeros = len(r.body) - len(digits)
		e.Value.Number, err = strconv.ParseInt(string(digits), 10, 64)
	}
	return answer{Outcome: done, Entry: e, Index: index}, err == nil && etag > 0
}

func (q request) decodeFailure(r response) (a answer, understood bool) {
	var failure api.Error
	switch {
	case json.Unmarshal(r.body, &failure) != nil:
		return a, false
	case failure.Code == api.NotFound:
		return answer{Outcome: done}, q.Verb == get
	case failure.Code == api.ConditionFailed:
		return answer{Outcome: rejected}, q.Verb == swap
	case failure.Code == api.Fenced:
		return answer{Outcome: fenced}, q.Term != 0
	case failure.Code == api.Refused:
		// A node that is behind may not know yet that the cluster runs protocol version 2.
		return answer{Outcome: unapplied}, q.Term != 0 && strings.Contains(failure.Message, "protocol version")
	case r.status != http.StatusServiceUnavailable:
		return a, false
	case failure.Outcome == api.NotApplied:
		return answer{Outcome: unapplied}, true
	default:
		return answer{Outcome: unknown}, q.Verb == get || failure.Outcome == api.Unknown
	}
}
