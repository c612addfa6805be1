package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/heardof/heardof/kvexample/internal/api"
)

type endpoint struct {
	url string
	// guessed says that nothing tells whether the node serves HTTP or HTTPS.
	guessed bool
	// warn, unless nil, is called before the token goes to it without HTTPS.
	warn func()
}

func isHTTPS(url string) bool { return strings.HasPrefix(strings.ToLower(url), "https://") }

// parseEndpoints takes host:port for HTTPS if there are authorities to trust.
// Endpoints may mix HTTP and HTTPS, as they do while a cluster changes over.
func parseEndpoints(opts Options, given []string) (endpoints []endpoint, err error) {
	if len(given) == 0 {
		return nil, errors.New("there is no endpoint")
	}
	trusting := opts.RootCAs != nil
	secure := trusting || slices.ContainsFunc(given, isHTTPS)
	for _, text := range given {
		if strings.Contains(text, "@") {
			return nil, errors.New("an endpoint must hold no user name or password")
		}
		base, bare := text, !strings.Contains(text, "://")
		if bare && trusting {
			base = "https://" + text
		} else if bare {
			base = "http://" + text
		}
		u, err := url.Parse(base)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(base, "?#,") {
			return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:8001", text)
		}
		e := endpoint{url: strings.TrimRight(base, "/"), guessed: bare && !trusting}
		if secure && opts.Token != "" && opts.Exposed != nil {
			e.warn = sync.OnceFunc(func() { opts.Exposed(e.url) })
		}
		endpoints = append(endpoints, e)
	}
	return endpoints, nil
}

// locate returns an endpoint's URL. Before the token goes to a guessed one, a request
// without it finds out whether the port serves HTTPS: such a port answers HTTP with 400.
func (c *Client) locate(ctx context.Context, e endpoint) (string, error) {
	if !e.guessed || c.opts.Token == "" {
		return e.url, nil
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodHead, e.url+api.HealthPath, nil)
	if err != nil {
		return "", err
	}
	r.Close = true
	response, err := c.http.Do(r)
	if err != nil {
		return "", err
	}
	_ = response.Body.Close() // it is empty
	if response.StatusCode == http.StatusBadRequest {
		return "https" + strings.TrimPrefix(e.url, "http"), nil
	}
	return e.url, nil
}
