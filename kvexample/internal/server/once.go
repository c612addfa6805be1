package server

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

// onceKey is an idempotency key in its two spellings, abc and "abc". The zero value is none.
type onceKey struct {
	bare, quoted string
	sentQuoted   bool
}

var (
	// quotedString is a String of RFC 9651, as which the header's specification sends a key.
	quotedString = regexp.MustCompile(`^"(?:[ !#-\[\]-~]|\\["\\])*"$`)
	escape       = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	unescape     = strings.NewReplacer(`\\`, `\`, `\"`, `"`)
)

// parseOnceKey refuses an empty key, as its sender would think the write safe to repeat.
func parseOnceKey(header http.Header) (key onceKey, err error) {
	lines := header.Values(api.IdempotencyKey)
	if len(lines) == 0 {
		return key, nil
	}
	key.bare = lines[0]
	if sent := key.bare; quotedString.MatchString(sent) {
		// A key that is itself a quoted string has no bare spelling: that would be another key.
		if inside := unescape.Replace(sent[1 : len(sent)-1]); !quotedString.MatchString(inside) {
			key.bare, key.sentQuoted = inside, true
		}
	}
	if len(lines) > 1 || key.bare == "" || len(key.bare) > api.MaxIdempotencyKeyBytes {
		return key, api.Errorf(api.BadRequest, "%s must be given once, with 1 to %d bytes", api.IdempotencyKey, api.MaxIdempotencyKeyBytes)
	}
	key.quoted = `"` + escape.Replace(key.bare) + `"`
	return key, nil
}

// proposeOnce applies a write unless its key has been used in either spelling, and
// returns the first result.
//
// Dropping the quotes would not do. Earlier releases record a write under its key
// as it was sent, so a retry that crosses releases would be applied twice. A write
// is therefore still recorded under the spelling that came first. If that is the
// quoted one, a placeholder takes the bare one beforehand, and sends later writes on.
func (s *Server) proposeOnce(ctx context.Context, shard *store.Shard, key onceKey, write rsm.Proposal) (kv.Result, error) {
	send := func(spelling string, p rsm.Proposal) (kv.Result, error) {
		p.Key = spelling
		return s.send(ctx, shard, p)
	}
	first := write
	if key.sentQuoted {
		first = rsm.Proposal{Command: kv.Placeholder()} // with no term, as it may only be looking up a result
	}
	result, err := send(key.bare, first)
	switch {
	case err != nil:
		return result, err
	case result.IsPlaceholder():
		return send(key.quoted, write)
	case key.sentQuoted:
		// To an earlier release these were two keys, so the quoted one may have a result of its own.
		if own, err := send(key.quoted, first); err != nil || !own.IsPlaceholder() {
			return own, err
		}
	}
	return result, nil
}
