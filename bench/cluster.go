package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rsm"
)

// counter is an FSM that costs next to nothing.
type counter struct{ n uint64 }

func (c *counter) Apply(uint64, []byte) []byte    { c.n++; return nil }
func (c *counter) Snapshot() (io.WriterTo, error) { return strings.NewReader(fmt.Sprint(c.n)), nil }
func (c *counter) Restore(r io.Reader) error      { _, err := fmt.Fscan(r, &c.n); return err }

// cluster is heardof at its default settings, with clients at the coordinator.
type cluster struct {
	members     []*rsm.Node
	coordinator *rsm.Node
}

// smallestSize returns how many members the algorithm needs to survive a crash.
func smallestSize(a rounds.Algorithm) (int, error) {
	for n := 1; n <= rounds.MaxProcesses; n++ {
		if m, err := a.For(n); err == nil && m.Traits().Crashes > 0 {
			return n, nil
		}
	}
	return 0, errors.New("it survives a crash at no size")
}

func startCluster(algorithm, dir string) (_ system, err error) {
	a, err := algorithms.Parse(algorithm)
	if err != nil {
		return nil, err
	}
	size, err := smallestSize(a)
	if err != nil {
		return nil, err
	}
	peers, listeners := map[string]string{}, make([]net.Listener, size)
	for i := range listeners {
		if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return nil, err
		}
		peers[strconv.Itoa(i)] = listeners[i].Addr().String()
	}
	c := &cluster{}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.close())
		}
	}()
	for i, l := range listeners {
		id := strconv.Itoa(i)
		n, err := rsm.Open(rsm.Config{ID: id, Dir: filepath.Join(dir, id), Peers: peers, Algorithm: a, Listener: l}, &counter{})
		if err != nil {
			return nil, err
		}
		c.members = append(c.members, n)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	for id := range c.members[0].WatchCoordinator(ctx) {
		if i, err := strconv.Atoi(id); err == nil {
			c.coordinator = c.members[i]
			return c, nil
		}
	}
	return nil, errors.New("no coordinator was elected")
}

func (c *cluster) commit(ctx context.Context, cmd []byte) error {
	_, err := c.coordinator.Propose(ctx, cmd)
	return err
}

func (c *cluster) nodes() int { return len(c.members) }

func (c *cluster) close() (err error) {
	for _, n := range c.members {
		err = errors.Join(err, n.Close())
	}
	return err
}
