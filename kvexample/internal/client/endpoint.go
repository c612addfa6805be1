package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
)

type endpoint struct {
	url string
	// guessed says that nothing tells whether the node serves HTTP or HTTPS.
	guessed bool
}

// parseEndpoints takes authorities to trust, or any https:// among the endpoints,
// as a wish for HTTPS. The token is then never sent without it.
func parseEndpoints(opts Options, given []string) (endpoints []endpoint, err error) {
	if len(given) == 0 {
		return nil, errors.New("there is no endpoint")
	}
	secure := opts.RootCAs != nil || slices.ContainsFunc(given, func(text string) bool { return strings.HasPrefix(strings.ToLower(text), "https://") })
	for _, text := range given {
		if strings.Contains(text, "@") {
			return nil, errors.New("an endpoint must hold no user name or password")
		}
		base, bare := text, !strings.Contains(text, "://")
		if bare && secure {
			base = "https://" + text
		} else if bare {
			base = "http://" + text
		}
		u, err := url.Parse(base)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(base, "?#,") {
			return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:8001", text)
		}
		if u.Scheme == "http" && secure && opts.Token != "" {
			return nil, fmt.Errorf("%s would get the token in clear text, although --ca or another endpoint asks for HTTPS: "+
				"write https://, or use it in a command without them", text)
		}
		endpoints = append(endpoints, endpoint{url: strings.TrimRight(base, "/"), guessed: bare && !secure})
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
