package server

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

// etag is the same on every node, and never recurs for a key, as indexes only rise.
func etag(index uint64) string { return `"` + strconv.FormatUint(index, 10) + `"` }

// parseMatch returns the condition in a header, or nil if there is no such
// header. A malformed or empty one is an error, never an unconditional write.
func parseMatch(header http.Header, name string) (*kv.Match, error) {
	lines := header.Values(name)
	if len(lines) == 0 {
		return nil, nil
	}
	text := strings.Join(lines, ",")
	if text == "*" {
		return &kv.Match{Any: true}, nil
	}
	const separators = ", \t"
	match := &kv.Match{}
	for rest := strings.TrimLeft(text, separators); ; {
		tagged, weak := strings.CutPrefix(rest, "W/")
		inside, opened := strings.CutPrefix(tagged, `"`)
		tag, after, closed := strings.Cut(inside, `"`)
		if !opened || !closed {
			return nil, api.Errorf(api.BadRequest, `%s must be * or ETags in double quotes, such as "12", but is: %.100s`, name, text)
		}
		// A tag that no node gave out matches nothing, and nor does a weak one in If-Match.
		index, err := strconv.ParseUint(tag, 10, 64)
		if err == nil && etag(index) == `"`+tag+`"` && (!weak || name == ifNoneMatch) {
			match.Indexes = append(match.Indexes, index)
		}
		if rest = strings.TrimLeft(after, separators); rest == "" {
			return match, nil
		}
	}
}
