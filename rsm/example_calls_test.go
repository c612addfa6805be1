package rsm_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/heardof/heardof/rsm"
)

// alone opens a cluster of one in dir.
func alone(dir, addr string, fsm rsm.FSM) *rsm.Node {
	node, err := rsm.Open(rsm.Config{ID: "a", Dir: dir, Peers: map[string]string{"a": addr}}, fsm)
	if err != nil {
		panic(err)
	}
	return node
}

func ExampleNode_ProposeOnce() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	node := alone(dir, "127.0.0.1:0", &counter{})
	defer node.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	for range 2 {
		result, err := node.ProposeOnce(ctx, "order-1742", []byte("hello"))
		switch {
		case err == nil:
			fmt.Println("applied, with the result", string(result))
		case errors.Is(err, rsm.ErrResultLost):
			fmt.Println("applied, but its result is gone")
		case errors.Is(err, rsm.ErrNotApplied):
			fmt.Println("this call applied nothing:", err)
		case errors.Is(err, rsm.ErrOutcomeUnknown):
			fmt.Println("it may have been applied; try again with the same key:", err)
		}
	}
	// Output:
	// applied, with the result 5
	// applied, with the result 5
}

func ExampleNode_Read() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, fsm := context.Background(), &counter{}
	node := alone(dir, "127.0.0.1:0", fsm)
	defer node.Close()
	if _, err := node.Propose(ctx, []byte("hello")); err != nil {
		panic(err)
	}

	var total int
	err := node.Read(ctx, func() { total = fsm.n })
	fmt.Println(total, err)
	// Output: 5 <nil>
}

func ExampleConfig_join() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	defer alone(filepath.Join(dir, "a"), "127.0.0.1:17313", &counter{}).Close()

	node, err := rsm.Open(rsm.Config{
		ID:     "d",
		Dir:    filepath.Join(dir, "d"),
		Listen: "127.0.0.1:17314",
		Join:   []string{"127.0.0.1:17313"},
	}, &counter{})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	total, err := node.Propose(context.Background(), []byte("hello"))
	fmt.Println(string(total), err)
	// Output: 5 <nil>
}

func ExampleRestoreBackup() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, old := context.Background(), alone(filepath.Join(dir, "old"), "127.0.0.1:0", &counter{})
	if _, err := old.Propose(ctx, []byte("hello")); err != nil {
		panic(err)
	}
	var backup bytes.Buffer
	_, err := old.Backup(ctx, &backup)
	if err = errors.Join(err, old.Close()); err != nil {
		panic(err)
	}

	if _, err := rsm.RestoreBackup(filepath.Join(dir, "new"), bytes.NewReader(backup.Bytes())); err != nil {
		panic(err)
	}
	node := alone(filepath.Join(dir, "new"), "127.0.0.1:0", &counter{})
	defer node.Close()
	total, err := node.Propose(ctx, []byte("!"))
	fmt.Println(string(total), err)
	// Output: 6 <nil>
}
