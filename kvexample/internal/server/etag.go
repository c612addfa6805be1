package server

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

func etag(tag uint64) string { return `"` + strconv.FormatUint(tag, 10) + `"` }

// conditions are a request's If-Match and If-None-Match. Each is nil if absent.
type conditions struct{ match, noneMatch *tagList }

// tagList is "*", or those of a header's ETags that a node may have given out.
type tagList struct {
	any  bool
	tags []uint64
}

// parseConditions ignores a malformed If-None-Match on a read, such as the empty one
// of a client with nothing in its cache. The whole answer does no harm.
func parseConditions(r *http.Request) (c conditions, err error) {
	if c.match, err = parseTags(r.Header, ifMatch); err != nil {
		return c, err
	}
	if c.noneMatch, err = parseTags(r.Header, ifNoneMatch); isRead(r) {
		return c, nil
	}
	return c, err
}

// parseTags returns nil if there is no such header. A malformed or empty one is
// an error, never an unconditional write.
func parseTags(header http.Header, name string) (*tagList, error) {
	lines := header.Values(name)
	if len(lines) == 0 {
		return nil, nil
	}
	text := strings.Join(lines, ",")
	if text == "*" {
		return &tagList{any: true}, nil
	}
	const separators = ", \t"
	list := &tagList{}
	for rest := strings.TrimLeft(text, separators); ; {
		tagged, weak := strings.CutPrefix(rest, "W/")
		inside, opened := strings.CutPrefix(tagged, `"`)
		digits, after, closed := strings.Cut(inside, `"`)
		if !opened || !closed {
			return nil, api.Errorf(api.BadRequest, `%s must be * or ETags in double quotes, such as "12", but is: %.100s`, name, text)
		}
		// A tag that no node gave out matches nothing, and nor does a weak one in If-Match.
		tag, err := strconv.ParseUint(digits, 10, 64)
		if err == nil && etag(tag) == `"`+digits+`"` && (!weak || name == ifNoneMatch) {
			list.tags = append(list.tags, tag)
		}
		if rest = strings.TrimLeft(after, separators); rest == "" {
			return list, nil
		}
	}
}

func (l *tagList) hasTags() bool { return l != nil && len(l.tags) > 0 }

// indexes returns the condition as the state machine tests it.
func (l *tagList) indexes(eras kv.Eras) *kv.Match {
	if l == nil {
		return nil
	}
	match := &kv.Match{Any: l.any}
	for _, tag := range l.tags {
		if index, ok := eras.Index(tag); ok {
			match.Indexes = append(match.Indexes, index)
		}
	}
	return match
}

// answerRead gives 412 or 304 if a condition fails, in the order of RFC 9110, section
// 13.2.2. What the read has found has the given tag, or none if that is 0.
func (c conditions) answerRead(w http.ResponseWriter, tag uint64) (answered bool, err error) {
	holds := func(l *tagList) bool { return l.any || tag != 0 && slices.Contains(l.tags, tag) }
	switch {
	case c.match != nil && !holds(c.match):
		return true, api.Errorf(api.ConditionFailed, "the request's If-Match does not hold")
	case c.noneMatch != nil && holds(c.noneMatch):
		w.WriteHeader(http.StatusNotModified)
		return true, nil
	}
	return false, nil
}
