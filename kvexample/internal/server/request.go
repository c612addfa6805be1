package server

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// parseRequest checks a request for one key, which takes the known parameters.
func parseRequest(r *http.Request, key string, known ...string) (url.Values, conditions, error) {
	if err := checkKey(key); err != nil {
		return nil, conditions{}, err
	}
	query, err := parseQuery(r, known...)
	if err != nil {
		return nil, conditions{}, err
	}
	c, err := parseConditions(r)
	return query, c, err
}

// parseNumber returns zero if the parameter is absent. It refuses a zero or an empty
// value, as from an unset variable, which would drop a safeguard.
func parseNumber(query url.Values, name string) (uint64, error) {
	n, err := strconv.ParseUint(query.Get(name), 10, 64)
	if query.Has(name) && (err != nil || n == 0) {
		return 0, api.Errorf(api.BadRequest, "%s must be a whole number above 0, not %.40q", name, query.Get(name))
	}
	return n, nil
}

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func checkKey(key string) error {
	switch {
	case key == "":
		return api.Errorf(api.BadRequest, "the key is empty")
	case len(key) > api.MaxKeyBytes:
		return api.Errorf(api.TooLarge, "the key is too large: it has %d bytes, and the limit is %d", len(key), api.MaxKeyBytes)
	case !utf8.ValidString(key):
		return api.Errorf(api.BadRequest, "the key %q is not UTF-8", key)
	}
	return nil
}

// parseQuery refuses unknown parameters. They are often the tail of a key whose
// "?" was not escaped, and to ignore them would act on another key.
func parseQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, api.Errorf(api.BadRequest, "the query is malformed: %v", err)
	}
	for name, values := range query {
		if !slices.Contains(known, name) {
			return nil, api.Errorf(api.BadRequest, "this request takes no parameter %.40q; in a key, write ? as %%3F", name)
		}
		if len(values) > 1 {
			return nil, api.Errorf(api.BadRequest, "the parameter %q is given twice", name)
		}
	}
	if r.URL.ForceQuery && r.URL.Path != api.ListPath {
		return nil, api.Errorf(api.BadRequest, "the URL ends in ?; in a key, write it as %%3F")
	}
	return query, nil
}
