package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

const (
	maxClients = 256
	maxRate    = 1_000_000
)

type options struct {
	algorithm, program, dir                  string
	duration, healTimeout, checkTimeout      time.Duration
	seed                                     uint64
	nodes, shards, clients, rate             int
	faults                                   []fault
	namespaces, staleReads, verbose, witness bool
}

// parseOptions writes its error, or the help, to out.
func parseOptions(args []string, out io.Writer) (*options, error) {
	o := &options{faults: faults, seed: uint64(rand.Uint32())}
	flags := flag.NewFlagSet("chaos", flag.ContinueOnError)
	flags.SetOutput(out)
	flags.StringVar(&o.algorithm, "algorithm", "lastvoting", "the `NAME` of the algorithm to spend most of the time in")
	flags.DurationVar(&o.duration, "duration", time.Minute, "how long to go on beginning episodes of faults")
	flags.Uint64Var(&o.seed, "seed", o.seed, "the seed of all choices; a random one unless given")
	flags.IntVar(&o.nodes, "nodes", 0, "the number of founders (default the fewest that survive a crash)")
	flags.IntVar(&o.shards, "shards", 0, "spread the keys over `N` groups, of which a quarter are busy and the rest mostly sleep (default no sharding)")
	flags.BoolVar(&o.witness, "witness", false, "make the last founder a witness")
	flags.IntVar(&o.clients, "clients", 12, "the number of clients")
	flags.IntVar(&o.rate, "rate", 300, "the most operations a second, for all clients together")
	flags.Func("faults", "inject only these `KINDS`, of "+faultNames(), o.chooseFaults)
	flags.BoolVar(&o.namespaces, "namespaces", false, "use network namespaces and nftables in place of proxies; needs Linux and root")
	flags.BoolVar(&o.staleReads, "stale-reads", false, "make reads stale on purpose, so that the run must fail")
	flags.DurationVar(&o.healTimeout, "heal-timeout", 30*time.Second, "how long a healed cluster has until every node serves")
	flags.DurationVar(&o.checkTimeout, "check-timeout", 30*time.Second, "how long the check of one key may take")
	flags.StringVar(&o.program, "program", "", "the kvexample `FILE` to run (default one built from this source)")
	flags.StringVar(&o.dir, "dir", "", "the `DIR` in which to make the run's directory (default the temporary one)")
	flags.BoolVar(&o.verbose, "v", false, "print each fault as it is injected")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	err := o.complete()
	if flags.NArg() > 0 {
		err = fmt.Errorf("%q is not a flag", flags.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(out, err)
	}
	return o, err
}

func faultNames() string {
	var names []string
	for _, f := range faults {
		names = append(names, f.name)
	}
	return strings.Join(names, ",")
}

func (o *options) chooseFaults(list string) error {
	o.faults = nil
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(faults, func(f fault) bool { return f.name == name })
		if i < 0 {
			return fmt.Errorf("there is no fault %q", name)
		}
		o.faults = append(o.faults, faults[i])
	}
	return nil
}

func (o *options) complete() error {
	algorithm, err := algorithms.Parse(o.algorithm)
	if err != nil {
		return fmt.Errorf("-algorithm: %w", err)
	}
	o.algorithm = algorithm.Name()
	for size := 3; o.nodes == 0 && size <= local.MaxNodes; size++ {
		if crashes(o.algorithm, size) > 0 {
			o.nodes = size
		}
	}
	switch {
	case o.nodes < 3 || o.nodes > local.MaxNodes || crashes(o.algorithm, o.nodes) < 1:
		return fmt.Errorf("-nodes must be from 3 to %d, and a number at which %s survives a crash", local.MaxNodes, o.algorithm)
	case o.shards < 0 || o.shards > api.MaxShards:
		return fmt.Errorf("-shards must be from 1 to %d", api.MaxShards)
	case o.clients < 1 || o.clients > maxClients:
		return fmt.Errorf("-clients must be from 1 to %d", maxClients)
	case o.rate < o.clients || o.rate > maxRate:
		return fmt.Errorf("-rate must be from the number of clients to %d", maxRate)
	case o.duration <= 0 || o.healTimeout <= 0 || o.checkTimeout <= 0:
		return errors.New("-duration, -heal-timeout and -check-timeout must be above 0")
	}
	if o.dir != "" {
		o.dir, err = filepath.Abs(o.dir)
	}
	return err
}
