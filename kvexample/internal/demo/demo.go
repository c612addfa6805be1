// Package demo runs a local cluster for a person to try out.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rounds"
)

const startTimeout = time.Minute

// Options are the user's choices. Each may be left zero.
type Options struct {
	Algorithm rounds.Algorithm
	Nodes     int
	Shards    int
	// Dir is kept, and a later demo reopens it. Without one, a temporary
	// directory is made and removed.
	Dir string
}

// Run starts a cluster of this program's processes, and obeys the commands typed
// on in until ctx ends or the user quits.
func Run(ctx context.Context, o Options, in io.Reader, out io.Writer) (err error) {
	surviveTheTerminal()
	program, err := os.Executable()
	if err != nil {
		return err
	}
	p, err := makePlan(o)
	if err != nil {
		return err
	}
	dir := o.Dir
	if dir == "" {
		if dir, err = os.MkdirTemp("", "kvexample-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	} else if err := p.save(dir); err != nil {
		return err
	}
	flags, sharded := []string{"--algorithm", p.Algorithm}, ""
	if p.Shards > 0 {
		flags, sharded = append(flags, "--shards", strconv.Itoa(p.Shards)), fmt.Sprintf(" and %d shards", p.Shards)
	}
	cluster, err := local.New(program, dir, p.Nodes, flags...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()

	c := &console{cluster: cluster, out: out, sharded: p.Shards > 0, up: map[*local.Node]bool{}}
	c.say("Starting a cluster of %d with %s%s in %s", p.Nodes, p.Algorithm, sharded, dir)
	starting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := cluster.Start(starting); err == nil {
		c.welcome(ctx)
		c.run(ctx, in)
	} else if ctx.Err() == nil {
		return err
	}
	if o.Dir == "" {
		c.say("Stopping the nodes and removing %s", dir)
	} else {
		c.say("Stopping the nodes. Their data stays in %s", dir)
	}
	return nil
}
