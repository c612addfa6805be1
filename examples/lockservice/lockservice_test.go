package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/admin"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/rsm/sim"
	"github.com/heardof/heardof/rsm/typed"
)

func TestSimulated(t *testing.T) {
	ops := []operation{opAcquire, opRenew, opRelease, opExpire}
	err := sim.Run(sim.Config{
		Runs:   5,
		NewFSM: func() rsm.FSM { return typed.Wrap(newLocks(), nil) },
		Command: func(r *rand.Rand) []byte {
			return typed.MustEncode(command{Op: ops[r.IntN(len(ops))], Name: fmt.Sprint(r.IntN(5)),
				Owner: fmt.Sprint(r.IntN(2)), TTL: time.Second, Token: r.Uint64N(20), Renewed: r.Uint64N(20)}, nil)
		},
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestExpiryLosesToRenewal(t *testing.T) {
	s := newLocks()
	first := s.Apply(1, command{Op: opAcquire, Name: "x", Owner: "ann"}).Lease
	s.Apply(2, command{Op: opRenew, Name: "x", Token: first.Token})
	if res := s.Apply(3, command{Op: opExpire, Name: "x", Renewed: first.Renewed}); res.Refused != refusedRenewed {
		t.Fatalf("a late expiry gave %+v", res)
	}
}

func TestLockOutlivesCoordinator(t *testing.T) { synctest.Test(t, lockOutlivesCoordinator) }

func lockOutlivesCoordinator(t *testing.T) {
	// The clock stops with the test, and the sweepers need one more tick to end.
	t.Cleanup(func() { time.Sleep(sweepEvery) })
	nodes := cluster(t)
	old, b, c := nodes.State("a"), nodes.State("b"), nodes.State("c")
	if err := old.node.TransferCoordinator(t.Context(), "a"); err != nil {
		t.Fatal(err)
	}
	ann := call(t, old, "POST", "/locks/x/acquire?owner=ann&ttl=1h", http.StatusOK)
	nodes.Stop("a")

	call(t, old, "GET", "/locks/x", http.StatusServiceUnavailable)
	call(t, b, "POST", "/locks/x/acquire?owner=bob&ttl=1h", http.StatusConflict)
	if got := call(t, c, "GET", "/locks/x", http.StatusOK); got != ann {
		t.Fatalf("the lease is %+v, want %+v", got, ann)
	}
	if got := call(t, c, "POST", "/locks/x/acquire?owner=ann&ttl=1h", http.StatusOK); got.Token != ann.Token {
		t.Fatalf("a retry got token %d, want %d", got.Token, ann.Token)
	}
	call(t, b, "POST", fmt.Sprint("/locks/x/renew?token=", ann.Token), http.StatusOK)
	call(t, b, "POST", fmt.Sprint("/locks/x/release?token=", ann.Token), http.StatusOK)

	// The new coordinator ends a lease that is not renewed.
	asked := time.Now()
	bob := call(t, b, "POST", "/locks/x/acquire?owner=bob&ttl=300ms", http.StatusOK)
	for send(c, "GET", "/locks/x").Code != http.StatusNotFound {
		if time.Since(asked) > 30*time.Second {
			t.Fatal("the lease never ended")
		}
		time.Sleep(10 * time.Millisecond)
	}
	if lasted := time.Since(asked); lasted < bob.TTL {
		t.Fatalf("a lease of %v ended after %v", bob.TTL, lasted)
	}
	eve := call(t, c, "POST", "/locks/x/acquire?owner=eve&ttl=1h", http.StatusOK)
	if bob.Token <= ann.Token || eve.Token <= bob.Token {
		t.Fatalf("tokens %d, %d, %d do not rise", ann.Token, bob.Token, eve.Token)
	}
	call(t, b, "POST", fmt.Sprint("/locks/x/release?token=", bob.Token), http.StatusConflict)

	call(t, b, "GET", "/admin/health", http.StatusOK)
	for _, bad := range []string{"acquire?ttl=1s", "acquire?owner=ann&ttl=0s", "renew", "expire"} {
		call(t, b, "POST", "/locks/x/"+bad, http.StatusBadRequest)
	}
}

func cluster(t *testing.T) *rsmtest.Cluster[*typed.Node[command, result], *service] {
	t.Helper()
	return rsmtest.Open(t, 3, func(cfg rsm.Config) (*typed.Node[command, result], *service, error) {
		s, err := open(cfg)
		if err != nil {
			return nil, nil, err
		}
		return s.node, s, nil
	})
}

func send(s *service, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	s.handler(admin.Options{SkipAuth: true}).ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func call(t *testing.T, s *service, method, path string, want int) (l lease) {
	t.Helper()
	w := send(s, method, path)
	if w.Code != want {
		t.Fatalf("%s %s: %d %s, want %d", method, path, w.Code, w.Body, want)
	}
	if want == http.StatusOK {
		if err := json.Unmarshal(w.Body.Bytes(), &l); err != nil {
			t.Fatal(err)
		}
	}
	return l
}
