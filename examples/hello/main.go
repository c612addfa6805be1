// Hello runs three durable nodes in one process. A service opens one, on each of three machines.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/heardof/heardof/rsm"
)

// counter is the state machine. It adds up the lengths of its commands.
type counter struct{ n int }

func (c *counter) Apply(_ uint64, cmd []byte) []byte { c.n += len(cmd); return fmt.Append(nil, c.n) }
func (c *counter) Snapshot() (io.WriterTo, error)    { return strings.NewReader(fmt.Sprint(c.n)), nil }
func (c *counter) Restore(r io.Reader) error         { _, err := fmt.Fscan(r, &c.n); return err }

func main() {
	dir, err := os.MkdirTemp("", "heardof")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	peers := map[string]string{"a": "127.0.0.1:17291", "b": "127.0.0.1:17292", "c": "127.0.0.1:17293"}
	nodes := map[string]*rsm.Node{}
	for id := range peers {
		if nodes[id], err = rsm.Open(rsm.Config{ID: id, Dir: dir + "/" + id, Peers: peers}, &counter{}); err != nil {
			panic(err)
		}
		defer nodes[id].Close()
	}
	total, err := nodes["b"].Propose(context.Background(), []byte("hello"))
	fmt.Println(string(total), err) // 5 <nil>
}
