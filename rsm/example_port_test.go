package rsm_test

import (
	"context"
	"fmt"
	"log"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// With port 0, each node takes a free port.
func ExampleConfig_anyPort() {
	open := func(cfg rsm.Config) *rsm.Node {
		cfg.Store = &storage.Memory{}
		node, err := rsm.Open(cfg, &counter{})
		if err != nil {
			log.Fatal(err)
		}
		return node
	}
	a := open(rsm.Config{ID: "a", Peers: map[string]string{"a": "127.0.0.1:0"}})
	b := open(rsm.Config{ID: "b", Listen: "127.0.0.1:0", Join: []string{a.Status().Addr}})
	defer a.Close()
	defer b.Close()

	fmt.Println(b.WaitReady(context.Background()), a.Status().Members[1].Addr == b.Status().Addr)
}
