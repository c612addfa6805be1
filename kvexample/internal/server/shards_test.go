package server

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

func startSharded(t *testing.T, count int) site {
	t.Helper()
	st, err := store.OpenSharded(rsm.Config{ID: "a", Dir: t.TempDir(), Peers: map[string]string{"a": "127.0.0.1:0"}}, count)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, st.Close()) })
	testkit.Await(t, "the shards", func() bool { status, _ := st.Status(); return status.Ready })
	return serveOn(t, New(st, Options{Timeout: testkit.Patience}))
}

func TestPagesMergeTheShardsInOrder(t *testing.T) {
	const shards = 5
	s := startSharded(t, shards)
	var keys []string
	for i := 0; len(keys) < 70; i++ {
		// Those under "one/" are all in one shard, so a page needs more than that shard's share.
		if key := fmt.Sprint("one/", i); len(keys) >= 40 {
			keys = append(keys, fmt.Sprint("any/", i))
		} else if api.ShardOf(key, shards) == 3 {
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		s.do("PUT /v1/kv/"+key, "v").written()
	}
	s.do("POST /v1/lead", "").decode(new(api.Lead)) // its record is no key
	slices.Sort(keys)
	for _, prefix := range []string{"", "one/", "any/", "none"} {
		want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
		for _, limit := range []int{1, 7, 10, 40, 1000} {
			var got []string
			for page := (api.Page{}); ; {
				query := url.Values{"prefix": {prefix}, "after": {page.Next}, "limit": {fmt.Sprint(limit)}}
				page = api.Page{}
				s.do("GET /v1/kv?"+query.Encode(), "").decode(&page)
				if got = append(got, page.Keys...); len(page.Keys) > limit || page.Next != "" && (len(page.Keys) < limit || len(got) >= len(want)) {
					t.Fatalf("%v gives %+v", query, page)
				} else if page.Next == "" {
					break
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("pages of %d under %q have %q", limit, prefix, got)
			}
		}
	}
}

func TestAnIndexFromOneShardServesAReadOfAnother(t *testing.T) {
	s := startSharded(t, 2)
	if api.ShardOf("x", 2) == api.ShardOf("n", 2) {
		t.Fatal("the keys share a shard")
	}
	s.do("PUT /v1/kv/x", "v").written()
	var index string
	for range 10 { // further than the other shard's log goes
		index = s.do("POST /v1/incr/n", "").header.Get(api.IndexHeader)
	}
	s.do("GET /v1/kv/n?min_index="+index, "").is(200, "10")
	s.do("GET /v1/kv/x?min_index="+index, "").is(200, "v")
	s.do("GET /v1/kv?prefix=x&min_index="+index, "").is(200, `{"keys":["x"]}`+"\n")
}

func TestAShardedWriteIsAppliedOnce(t *testing.T) {
	s := startSharded(t, 3)
	for _, key := range []string{"once", `"once"`} {
		s.do("POST /v1/incr/n", "", "Idempotency-Key: "+key).is(200, "1")
	}
	s.do("DELETE /v1/kv/n", "", "Idempotency-Key: once").fails(422, api.KeyReused, "another request")
}

func TestAnOperationOnAllShardsChecksItsBody(t *testing.T) {
	s := startSharded(t, 2)
	for route, body := range map[string]string{
		"remove": `{}`, "transfer": `{"id":"a"} x`, "switch": `{"id":"a"}`, "snapshot": `{"all":true}`, "members": `{"changes":[{"id":"a","role":"king"}]}`,
	} {
		s.do("POST /admin/"+route, body).fails(400, api.BadRequest, "must be")
	}
	s.do("POST /admin/remove", `{"id":"b"}`).fails(409, api.Refused, "shard 0, 1: ")
}
