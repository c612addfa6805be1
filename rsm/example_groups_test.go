package rsm_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/rsm"
)

// openHosts starts hosts in this process, each on a free port.
func openHosts(dir string, ids ...string) map[string]*rsm.Host {
	peers, listeners, hosts := map[string]string{}, map[string]net.Listener{}, map[string]*rsm.Host{}
	for _, id := range ids {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			panic(err)
		}
		peers[id], listeners[id] = listener.Addr().String(), listener
	}
	for _, id := range ids {
		host, err := rsm.OpenHost(rsm.HostConfig{ID: id, Dir: filepath.Join(dir, id), Peers: peers, Listener: listeners[id]})
		if err != nil {
			panic(err)
		}
		hosts[id] = host
	}
	return hosts
}

// runGroups opens the groups that a host has stored, and then those that other hosts expect on it.
func runGroups(ctx context.Context, host *rsm.Host) {
	open := func(cfg rsm.GroupConfig) {
		if _, err := host.Open(cfg, &counter{}); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
	}
	for _, name := range host.Groups() {
		open(rsm.GroupConfig{Name: name})
	}
	go func() {
		for name := range host.Wanted(ctx) {
			open(rsm.GroupConfig{Name: name, Standby: true})
		}
	}()
}

func ExampleHost_Drain() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, hosts := context.Background(), openHosts(dir, "a", "b", "c", "d")
	for _, host := range hosts {
		defer host.Close()
		runGroups(ctx, host)
	}

	founders := []string{"a", "b", "c"}
	for _, id := range founders {
		if _, err := hosts[id].Open(rsm.GroupConfig{Name: "orders", Founders: founders}, &counter{}); err != nil {
			panic(err)
		}
	}
	if _, err := hosts["a"].Node("orders").Propose(ctx, []byte("hello")); err != nil {
		panic(err)
	}

	if err := hosts["a"].Drain(ctx); err != nil {
		panic(err)
	}
	fmt.Println(hosts["a"].Groups(), hosts["d"].Groups()) // [] [orders]

	node := hosts["d"].Node("orders")
	if err := hosts["b"].Delete(ctx, "orders"); err != nil {
		panic(err)
	}
	<-node.Done()
	fmt.Println(errors.Is(node.Err(), rsm.ErrDeleted)) // true
	// Output:
	// [] [orders]
	// true
}
