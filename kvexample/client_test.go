package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

func TestClientCommands(t *testing.T) {
	t.Parallel()
	a := startCluster(t, 1).Nodes[0]
	at := "--endpoint=" + a.URL()

	t.Run("flags go anywhere", func(t *testing.T) {
		kvexample(t, nil, "put", "--endpoint", a.URL(), "k", "one").succeeds(t, "")
		kvexample(t, nil, "get", "k", "--endpoint", a.URL()+"/").succeeds(t, "one")
		kvexample(t, nil, "put", "k", "--endpoint", a.HTTP, "two").succeeds(t, "")
		kvexample(t, nil, "get", "--stale", "k", at).succeeds(t, "two")
		kvexample(t, nil, "put", at, "--", "-n", "-5").succeeds(t, "")
		kvexample(t, nil, "incr", at, "--", "-n").succeeds(t, "-4\n")
	})
	t.Run("values from standard input", func(t *testing.T) {
		kvexample(t, strings.NewReader("\x00\xff\n"), "put", "raw", at).succeeds(t, "")
		hasValue(t, a, "raw", "\x00\xff\n")
		kvexample(t, strings.NewReader("dash"), "put", "raw", "-", at).succeeds(t, "")
		hasValue(t, a, "raw", "dash")
		kvexample(t, strings.NewReader("unread"), "put", "raw", "", at).succeeds(t, "")
		hasValue(t, a, "raw", "")
		kvexample(t, bytes.NewReader(make([]byte, api.MaxValueBytes+1)), "put", "raw", at).fails(t, exitFailed, "too large", "16777216")
		hasValue(t, a, "raw", "")
	})
	t.Run("odd keys", func(t *testing.T) {
		const key = "odd//../100% ü?#+/"
		kvexample(t, nil, "put", key, "v", at).succeeds(t, "")
		kvexample(t, nil, "put", "odd/two\nlines", "v", at).succeeds(t, "")
		kvexample(t, nil, "list", "odd/", at).succeeds(t, key+"\n"+`"odd/two\nlines"`+"\n")
		kvexample(t, nil, "incr", key, at).fails(t, exitFailed, "not a whole number")
		kvexample(t, nil, "delete", key, at).succeeds(t, "")
		kvexample(t, nil, "get", key, at).fails(t, exitFailed, "there is no key")
	})
	t.Run("JSON and conditions", func(t *testing.T) {
		var first entry
		testkit.Must(t, json.Unmarshal([]byte(kvexample(t, nil, "put", "json", "", "--if-absent", "--json", at).stdout), &first))
		kvexample(t, nil, "get", "json", "--json", at).succeeds(t, `{"key":"json","etag":"`+first.ETag+`","value":""}`+"\n")
		kvexample(t, nil, "put", "json", "v", "--if-absent", "--json", at).fails(t, exitFailed, `"code":"condition_failed"`)
		kvexample(t, strings.NewReader("\xff"), "put", "json", "--if-match", first.ETag, at).succeeds(t, "")
		kvexample(t, nil, "delete", "json", "--if-match", first.ETag, at).fails(t, exitFailed, "If-Match")
		kvexample(t, nil, "get", "json", "--json", at).says(t, `"base64":"/w=="`)
		kvexample(t, nil, "list", "json", "--json", at).succeeds(t, `{"key":"json"}`+"\n")
	})
	t.Run("list follows pages", func(t *testing.T) {
		var want strings.Builder
		keys := make(chan string, api.MaxPageKeys+5)
		for i := range cap(keys) {
			key := fmt.Sprintf("page/%04d &+", i)
			keys <- key
			want.WriteString(key + "\n")
		}
		close(keys)
		ctx := testkit.Deadline(t)
		var putting sync.WaitGroup
		for range 32 {
			putting.Go(func() {
				for key := range keys {
					if _, err := a.Client.Put(ctx, key, nil, client.Terms{}); err != nil {
						t.Error(err)
					}
				}
			})
		}
		putting.Wait()
		kvexample(t, nil, "list", "page/", at).succeeds(t, want.String())
	})
}

func TestLargestValueReachesAnotherNode(t *testing.T) {
	long(t)
	c := startCluster(t, 3)
	value := make([]byte, api.MaxValueBytes)
	_, err := rand.NewChaCha8([32]byte{}).Read(value)
	testkit.Must(t, err)
	key := strings.Repeat("ü", api.MaxKeyBytes/2)
	kvexample(t, bytes.NewReader(value), "put", key, "--timeout", testkit.Patience.String(), "--endpoint", c.Nodes[1].URL()).succeeds(t, "")
	kvexample(t, nil, "get", key, "--timeout", testkit.Patience.String(), "--endpoint", c.Nodes[2].URL()).succeeds(t, string(value))
}

func TestClientSaysWhatBecameOfAnUnansweredWrite(t *testing.T) {
	t.Parallel()
	stopped := newCluster(t, 1).Nodes[0]
	kvexample(t, nil, "incr", "n", "--endpoint", stopped.URL()).fails(t, exitFailed, "not applied", stopped.URL())

	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	kvexample(t, nil, "incr", "n", "--endpoint", hangsUp.URL).fails(t, exitUnknown, "outcome unknown", "--idempotency-key")

	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	defer silent.Close()
	kvexample(t, nil, "incr", "n", "--timeout", "50ms", "--endpoint", silent.URL).fails(t, exitUnknown, "outcome unknown", "silent for 50ms")

	stranger := httptest.NewServer(http.NotFoundHandler())
	defer stranger.Close()
	kvexample(t, nil, "get", "k", "--endpoint", stranger.URL).fails(t, exitFailed, "answered 404 Not Found")
}
