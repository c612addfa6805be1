package main

import (
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestANodeThatLostItsDiskGetsTheKeysBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newStore) // the nodes a, b and c
		c.Wipe("c")
		result, err := c.Node("a").Propose(t.Context(), []byte(`{"Key": "colour"}`))
		if err != nil || string(result) != "created" {
			t.Fatalf("the result is %q, and the error %v", result, err)
		}
		for _, id := range []string{"a", "b"} { // so that c needs Restore
			c.Read(id, func(*store) {})
			if err := c.Node(id).Snapshot(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		c.Restart("c")
		c.Read("c", func(s *store) {
			if _, found := s.values["colour"]; !found {
				t.Errorf("c has %q", s.values)
			}
		})
	})
}
