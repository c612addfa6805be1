package main

import (
	"cmp"
	"flag"
	"net"
	"time"

	"github.com/heardof/heardof/rsm"
)

type serveOptions struct {
	node            rsm.Config
	security        securityOptions
	peers, http     string
	requestTimeout  time.Duration
	stopOnEOF, json bool
}

func serveFlags(flags *flag.FlagSet) *serveOptions {
	o := &serveOptions{}
	n := &o.node
	flags.StringVar(&n.ID, "id", "", "this node's `ID`")
	flags.StringVar(&n.Dir, "dir", "", "this node's data `DIR`, created if need be")
	flags.StringVar(&o.http, "http", "", "the `HOST:PORT` on which to serve clients")
	flags.StringVar(&o.peers, "peers", "", "found a cluster of these nodes, this one included: `ID=HOST:PORT,...`")
	algorithmFlag(flags, &n.Algorithm)
	listFlag(flags, &n.Join, "join", "join a running cluster through the peer port of any members: `HOST:PORT,...`")
	flags.StringVar(&n.Cluster, "cluster", "", "found no cluster, and enter none but the one with this `ID`, as its status gives it")
	flags.BoolVar(&n.NonVoter, "non-voter", false, "join as a read replica, which never votes")
	flags.StringVar(&n.Listen, "listen", "", "the `HOST:PORT` on which to listen for peers (default the advertised one)")
	flags.StringVar(&n.Advertise, "advertise", "", "the `HOST:PORT` at which peers reach this node (default its address in --peers, or --listen)")
	flags.IntVar(&n.Priority, "priority", 0, "when a coordinator is needed, the live node with the highest `N` goes first")
	flags.DurationVar(&n.FailureTimeout, "failure-timeout", 500*time.Millisecond, "a peer that is silent for this `DURATION` counts as failed")
	flags.Func("snapshot-bytes", "take a snapshot when the log has grown by this `SIZE` (default 64MiB)", func(text string) (err error) {
		n.SnapshotBytes, err = parseSize(text)
		return err
	})
	flags.Int64Var(&n.SnapshotCommands, "snapshot-commands", 1<<20, "take a snapshot when the log has grown by `N` commands")
	flags.DurationVar(&o.requestTimeout, "request-timeout", 3*time.Second, "the `DURATION` for which a request waits for a quorum")
	flags.BoolVar(&o.stopOnEOF, "stop-on-eof", false, "stop when standard input ends, so as not to outlive a parent process")
	flags.BoolVar(&o.json, "json", false, "log as JSON")
	o.security.define(flags)
	return o
}

// complete checks what the flags say together. The node checks the rest.
func (o *serveOptions) complete(flags *flag.FlagSet) (err error) {
	if err := require(flags, "id", "dir", "http"); err != nil {
		return err
	}
	n := &o.node
	if o.peers != "" {
		if n.Peers, err = parsePeers(o.peers); err != nil {
			return err
		}
	}
	if _, _, err := net.SplitHostPort(o.http); err != nil {
		return usagef("--http: %q is not HOST:PORT", o.http)
	}
	joins := len(n.Join) > 0
	switch {
	case !joins && n.Peers == nil:
		return usagef("give --peers to found a cluster, or --join to enter one")
	case !joins && n.NonVoter:
		return usagef("--non-voter needs --join, as every founder votes")
	case joins && o.peerAddress() == "":
		return usagef("--join needs --listen, the HOST:PORT of this node for its peers")
	case o.requestTimeout <= 0:
		return usagef("--request-timeout must be above 0")
	case n.FailureTimeout <= 0:
		return usagef("--failure-timeout must be above 0")
	case n.SnapshotCommands <= 0:
		return usagef("--snapshot-commands must be above 0")
	}
	return nil
}

// peerAddress is where the node will listen.
func (o *serveOptions) peerAddress() string {
	return cmp.Or(o.node.Listen, o.node.Advertise, o.node.Peers[o.node.ID])
}
