// Shards runs three hosts with eight groups in one process. A service opens one host on each machine.
package main

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"strings"

	"github.com/heardof/heardof/rsm"
)

// counter is one shard's state machine. It counts its commands.
type counter struct{ n int }

func (c *counter) Apply(uint64, []byte) []byte    { c.n++; return fmt.Append(nil, c.n) }
func (c *counter) Snapshot() (io.WriterTo, error) { return strings.NewReader(fmt.Sprint(c.n)), nil }
func (c *counter) Restore(r io.Reader) error      { _, err := fmt.Fscan(r, &c.n); return err }

const shards = 8

func shardName(i uint32) string { return fmt.Sprint("shard-", i%shards) }

func main() {
	dir, err := os.MkdirTemp("", "heardof")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	peers := map[string]string{"a": "127.0.0.1:17351", "b": "127.0.0.1:17352", "c": "127.0.0.1:17353"}
	hosts := map[string]*rsm.Host{}
	for id := range peers {
		if hosts[id], err = rsm.OpenHost(rsm.HostConfig{ID: id, Dir: dir + "/" + id, Peers: peers}); err != nil {
			panic(err)
		}
		defer hosts[id].Close()
		for i := range uint32(shards) {
			if _, err := hosts[id].Open(rsm.GroupConfig{Name: shardName(i), Founders: []string{"a", "b", "c"}}, &counter{}); err != nil {
				panic(err)
			}
		}
	}
	key := []byte("alice")
	node := hosts["b"].Node(shardName(crc32.ChecksumIEEE(key)))
	count, err := node.Propose(context.Background(), key)
	fmt.Println(string(count), err) // 1 <nil>
}
