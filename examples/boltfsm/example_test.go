package boltfsm_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/examples/boltfsm"
	"github.com/heardof/heardof/rsm"
)

// visit starts a node, counts one visit, and stops the node again.
func visit(dir string) {
	fsm, err := boltfsm.Open(filepath.Join(dir, "state.db"))
	if err != nil {
		panic(err)
	}
	defer fsm.Close()
	node, err := rsm.Open(rsm.Config{ID: "a", Dir: filepath.Join(dir, "node"), Peers: map[string]string{"a": "127.0.0.1:17341"}}, fsm)
	if err != nil {
		panic(err)
	}
	defer node.Close()
	visits, err := node.Propose(context.Background(), []byte("visits"))
	fmt.Println(string(visits), err)
}

func Example() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	visit(dir)
	visit(dir)
	// Output:
	// 1 <nil>
	// 2 <nil>
}
