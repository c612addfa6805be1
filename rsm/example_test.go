package rsm_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/heardof/heardof/rsm"
)

// counter adds up the lengths of its commands.
type counter struct{ n int }

func (c *counter) Apply(_ uint64, cmd []byte) []byte { c.n += len(cmd); return fmt.Append(nil, c.n) }
func (c *counter) Snapshot() (io.WriterTo, error)    { return strings.NewReader(fmt.Sprint(c.n)), nil }
func (c *counter) Restore(r io.Reader) error         { _, err := fmt.Fscan(r, &c.n); return err }

// Three durable nodes in one process. A service opens one, on each of three machines.
func Example() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	peers := map[string]string{"a": "127.0.0.1:17301", "b": "127.0.0.1:17302", "c": "127.0.0.1:17303"}
	nodes := map[string]*rsm.Node{}
	for id := range peers {
		node, err := rsm.Open(rsm.Config{ID: id, Dir: dir + "/" + id, Peers: peers}, &counter{})
		if err != nil {
			panic(err)
		}
		defer node.Close()
		nodes[id] = node
	}
	total, err := nodes["b"].Propose(context.Background(), []byte("hello"))
	fmt.Println(string(total), err)
	// Output: 5 <nil>
}
