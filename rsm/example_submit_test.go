package rsm_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/heardof/heardof/rsm"
)

func ExampleNode_Submit() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, node := context.Background(), alone(dir, "127.0.0.1:0", &counter{})
	defer node.Close()

	var pending []*rsm.Pending
	for _, line := range []string{"one", "two", "three"} {
		pending = append(pending, node.Submit(ctx, rsm.Proposal{Command: []byte(line)}))
	}
	for _, p := range pending {
		result, err := p.Wait(ctx)
		fmt.Println(result.Index, string(result.Value), err)
	}
	// Output:
	// 1 3 <nil>
	// 2 6 <nil>
	// 3 11 <nil>
}

func ExampleNode_Lead() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, node := context.Background(), alone(dir, "127.0.0.1:0", &counter{})

	sweepWhileLeading := func() error {
		term, lost, err := node.Lead(ctx)
		if err != nil {
			return err
		}
		for {
			select {
			case <-lost:
				return nil // call Lead again
			case <-time.After(time.Second):
			}
			_, err := node.Submit(ctx, rsm.Proposal{Command: []byte("sweep"), Term: term}).Wait(ctx)
			if err != nil && !errors.Is(err, rsm.ErrFenced) {
				return err
			}
		}
	}
	ended := make(chan error)
	go func() {
		var err error
		for err == nil {
			err = sweepWhileLeading()
		}
		ended <- err
	}()
	fmt.Println(node.Close(), errors.Is(<-ended, rsm.ErrClosed))
	// Output: <nil> true
}
