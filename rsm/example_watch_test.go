package rsm_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/heardof/heardof/rsm"
)

func ExampleNode_ReadAfter() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, fsm := context.Background(), &counter{}
	node := alone(dir, "127.0.0.1:0", fsm)
	defer node.Close()
	written, err := node.Submit(ctx, rsm.Proposal{Command: []byte("hello")}).Wait(ctx)
	if err != nil {
		panic(err)
	}

	var total int
	index := written.Index
	err = node.ReadAfter(ctx, index, func() { total = fsm.n })
	fmt.Println(total, err)
	// Output: 5 <nil>
}

func ExampleNode_ReadWithin() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, fsm := context.Background(), &counter{}
	node := alone(dir, "127.0.0.1:0", fsm)
	defer node.Close()
	_, err := node.Propose(ctx, []byte("hello"))
	if err != nil {
		panic(err)
	}

	var total int
	err = node.ReadWithin(ctx, time.Second, func() { total = fsm.n })
	fmt.Println(total, err)
	// Output: 5 <nil>
}

func ExampleNode_Watch() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	node, err := rsm.Open(rsm.Config{
		ID: "a", Dir: dir, Peers: map[string]string{"a": "127.0.0.1:0"},
		Meta: map[string]string{"http": "127.0.0.1:8001"},
	}, &counter{})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	route := func(backends []string) {
		if len(backends) > 0 && ctx.Err() == nil {
			fmt.Println(backends)
			cancel()
		}
	}

	for st := range node.Watch(ctx) {
		var backends []string
		for _, m := range st.Members {
			if addr := m.Meta["http"]; m.Reachable && addr != "" {
				backends = append(backends, addr)
			}
		}
		route(backends)
	}
	// Output: [127.0.0.1:8001]
}
