package server

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
)

func TestPartialOrCompressedUploadIsRefused(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	s.do("PUT /v1/kv/k", "whole", "Content-Range: bytes 0-4/5", "Content-Encoding: Identity").written()
	s.do("PUT /v1/kv/k", "whole", "Content-Encoding: UTF-8").written()
	for _, part := range []string{"bytes 5-8/9", "bytes 0-3/9", "bytes 0-3/*", "bytes */4", "bytes 0-8/9", ""} {
		s.do("PUT /v1/kv/k", "tail", "Content-Range: "+part).fails(400, api.BadRequest, "whole")
	}
	for _, coding := range []string{"GZip", "aws-chunked", "identity, br", "identity\r\nContent-Encoding: gzip"} {
		a := s.do("PUT /v1/kv/k", "packed", "Content-Encoding: "+coding)
		if a.fails(415, api.UnsupportedEncoding, "Content-Encoding"); a.header.Get("Accept-Encoding") != "identity" {
			t.Errorf("%s: the headers are %v", a.request, a.header)
		}
	}
	if a := s.do("GET /v1/kv/k", "", "Range: bytes=2-").is(200, "whole"); a.header.Get("Accept-Ranges") != "none" {
		t.Errorf("the headers are %v", a.header)
	}
}

func TestConditionalReads(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	old, now := s.do("PUT /v1/kv/k", "u").written(), s.do("PUT /v1/kv/k", "v").written()
	for header, want := range map[string]struct{ key, list int }{
		"If-Match: NOW":                        {200, 412},
		"If-Match: OLD, NOW":                   {200, 412},
		"If-Match: *":                          {200, 200},
		"If-Match: OLD":                        {412, 412},
		`If-Match: W/NOW, "0"`:                 {412, 412},
		"If-None-Match: OLD":                   {200, 200},
		"If-None-Match: NOW":                   {304, 200},
		"If-None-Match: OLD, W/NOW":            {304, 200},
		"If-None-Match: ":                      {200, 200},
		"If-None-Match: null":                  {200, 200},
		"If-Match: OLD\r\nIf-None-Match: null": {412, 412},
		"If-None-Match: *":                     {304, 304},
		"If-Match: OLD\r\nIf-None-Match: NOW":  {412, 412},
		"If-Match: NOW\r\nIf-None-Match: NOW":  {304, 412},
	} {
		header = strings.NewReplacer("NOW", now, "OLD", old).Replace(header)
		for _, request := range []string{"GET /v1/kv/k", "HEAD /v1/kv/k", "GET /v1/kv/k?stale=true"} {
			if a := s.do(request, "", header); a.status != want.key || a.header.Get("ETag") != now {
				t.Errorf("%s: got %d %v, want %d", a.request, a.status, a.header, want.key)
			}
		}
		if a := s.do("GET /v1/kv", "", header); a.status != want.list {
			t.Errorf("%s: got %d, want %d", a.request, a.status, want.list)
		}
		s.do("GET /v1/kv/missing", "", header).fails(404, api.NotFound, "missing")
	}
	s.do("GET /v1/kv/k", "", "If-Match: 2").fails(400, api.BadRequest, "double quotes")
}

func TestProbesHideNoAdminRoute(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	for _, path := range []string{"health/backup", "ready/snapshot", "healthz/backup", "health/../backup", "health%2Fbackup"} {
		s.do("POST /admin/"+path, "").fails(404, api.NoRoute, "no admin route")
	}
	for _, path := range []string{"/health", "a/health", "a/status"} {
		if a := s.do("GET /admin/"+path, ""); a.status != 200 {
			t.Errorf("%s: got %d", a.request, a.status)
		}
	}
}

// A try is n for this release or o for the first, which passed the header on as it
// came, and then b for a bare key or q for a quoted one.
func TestKeyAppliesOnceAcrossSpellingsAndReleases(t *testing.T) {
	t.Parallel()
	s := startSites(t, "a")[0]
	for i, tries := range []string{
		"nb nq nb nq", "nq nb nq nb", "oq nq oq nb", "nq oq nb", "ob nb nq ob", "nb ob",
	} {
		name := fmt.Sprint("n", i)
		spellings := map[byte]string{'b': `a"\ ` + name, 'q': `"a\"\\ ` + name + `"`}
		for try := range strings.FieldsSeq(tries) {
			if try[0] == 'n' {
				s.do("POST /v1/incr/"+name, "", "Idempotency-Key: "+spellings[try[1]]).is(200, "1")
				continue
			}
			cmd := kv.Command{Op: kv.Incr, Key: name}.Encode()
			if r, err := s.decode(s.node.ProposeOnce(t.Context(), spellings[try[1]], cmd)); err != nil || !r.Answers(cmd) || r.Count != 1 {
				t.Errorf("%s: %s gave %+v; error: %v", tries, try, r, err)
			}
		}
		for _, key := range spellings {
			s.do("DELETE /v1/kv/"+name, "", "Idempotency-Key: "+key).fails(422, api.KeyReused, "another request")
		}
		s.do("GET /v1/kv/"+name, "").is(200, "1")
	}

	// The first release took these for two keys, and each keeps its answer.
	for _, key := range []string{"two", `"two"`} {
		_, err := s.node.ProposeOnce(t.Context(), key, kv.Command{Op: kv.Incr, Key: "two"}.Encode())
		testkit.Must(t, err)
	}
	s.do("POST /v1/incr/two", "", `Idempotency-Key: "two"`).is(200, "2")
	s.do("POST /v1/incr/two", "", `Idempotency-Key: two`).is(200, "1")
	s.do("POST /v1/incr/two", "", `Idempotency-Key: "\"two\""`).is(200, "3")
	s.do("POST /v1/incr/two", "", `Idempotency-Key: ""`).fails(400, api.BadRequest, "1 to 256")
	s.do("POST /v1/incr/two", "", `Idempotency-Key: "`+strings.Repeat("x", api.MaxIdempotencyKeyBytes)+`"`).is(200, "4")
}

func TestRacingSpellingsApplyOnce(t *testing.T) {
	t.Parallel()
	sites := startSites(t, "a", "b")
	var sending sync.WaitGroup
	for n := range 8 {
		for i, form := range []string{`%d`, `"%d"`, `"%d"`, `%d`} {
			sending.Go(func() {
				sites[i%2].do(fmt.Sprint("POST /v1/incr/", n), "", "Idempotency-Key: "+fmt.Sprintf(form, n)).is(200, "1")
			})
		}
	}
	sending.Wait()
}
