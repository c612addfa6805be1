package server

import (
	"net/http"
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

// parseCommand reads all of a write but its value.
func parseCommand(r *http.Request, op kv.Op, key string) (cmd kv.Command, err error) {
	cmd = kv.Command{Op: op, Key: key}
	if err = checkKey(key); err != nil {
		return cmd, err
	}
	if _, err = parseQuery(r); err != nil {
		return cmd, err
	}
	if cmd.IfMatch, err = parseMatch(r.Header, ifMatch); err != nil {
		return cmd, err
	}
	cmd.IfNoneMatch, err = parseMatch(r.Header, ifNoneMatch)
	return cmd, err
}

// parseIdempotencyKey returns "" if there is none. An empty one is an error, as
// its sender would think the write safe to repeat.
func parseIdempotencyKey(header http.Header) (string, error) {
	switch keys := header.Values(api.IdempotencyKey); {
	case len(keys) == 0:
		return "", nil
	case len(keys) > 1 || keys[0] == "" || len(keys[0]) > api.MaxIdempotencyKeyBytes:
		return "", api.Errorf(api.BadRequest, "%s must be given once, with 1 to %d bytes", api.IdempotencyKey, api.MaxIdempotencyKeyBytes)
	default:
		return keys[0], nil
	}
}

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
