package main

import (
	"cmp"
	"flag"
	"net"
	"net/url"
	"time"

	"github.com/heardof/heardof/rsm"
)

type serveOptions struct {
	node            rsm.Config
	security        securityOptions
	peers, http     string
	httpURL         string
	shards          int
	requestTimeout  time.Duration
	stopOnEOF, json bool
}

func serveFlags(flags *flag.FlagSet) *serveOptions {
	o := &serveOptions{}
	n := &o.node
	flags.StringVar(&n.ID, "id", "", "this node's `ID`")
	flags.StringVar(&n.Dir, "dir", "", "this node's data `DIR`, created if need be")
	flags.StringVar(&o.http, "http", "", "the `HOST:PORT` on which to serve clients")
	flags.StringVar(&o.httpURL, "advertise-http", "", "the `URL` at which clients reach this node, for the members' status (default that of --http)")
	flags.StringVar(&o.peers, "peers", "", "found a cluster of these nodes, this one included: `ID=HOST:PORT,...`")
	algorithmFlag(flags, &n.Algorithm)
	shardsFlag(flags, &o.shards)
	listFlag(flags, &n.Join, "join", "join a running cluster through the peer port of any members: `HOST:PORT,...`")
	flags.StringVar(&n.Cluster, "cluster", "", "found no cluster, and enter none but the one with this `ID`, as its status gives it")
	flags.BoolVar(&n.NonVoter, "non-voter", false, "join as a read replica, which never votes")
	flags.BoolVar(&n.Standby, "standby", false, "found no cluster and join none, but wait to be added")
	flags.BoolVar(&n.Witness, "witness", false, "found or join as a witness, which votes but holds no keys")
	flags.Func("witness-log-bytes", "as a witness, keep this `SIZE` of log for a full member that is away (default 1GiB)", func(text string) (err error) {
		n.WitnessLogBytes, err = parseSize(text)
		return err
	})
	flags.DurationVar(&n.RemoveAfter, "remove-after", 0, "remove a member that has been dead for this `DURATION`, of at least 30s (default never)")
	flags.IntVar(&n.MinVoters, "min-voters", 3, "have --remove-after leave at least `N` voters")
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
	if u, err := url.Parse(o.httpURL); o.httpURL != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil) {
		return usagef("--advertise-http must be a URL such as https://a.example:8001, with no user name")
	}
	joins := len(n.Join) > 0
	switch {
	case n.Standby && (joins || n.Peers != nil):
		return usagef("--standby waits to be added, so it takes neither --peers nor --join")
	case n.Standby && (n.NonVoter || n.Witness):
		return usagef("--standby gets its role when it is added, so it takes neither --non-voter nor --witness")
	case n.Standby && o.peerAddress() == "":
		return usagef("--standby needs --listen, the HOST:PORT of this node for its peers")
	case !joins && n.Peers == nil && !n.Standby:
		return usagef("give --peers to found a cluster, or --join to enter one, or --standby to wait for one")
	case n.Witness && n.NonVoter:
		return usagef("a --witness votes, so it cannot be a --non-voter")
	case !joins && n.NonVoter:
		return usagef("--non-voter needs --join, as every founder votes")
	case joins && o.peerAddress() == "":
		return usagef("--join needs --listen, the HOST:PORT of this node for its peers")
	case o.requestTimeout <= 0:
		return usagef("--request-timeout must be above 0")
	case n.FailureTimeout <= 0:
		return usagef("--failure-timeout must be above 0")
	case n.MinVoters <= 0:
		return usagef("--min-voters must be above 0")
	case n.SnapshotCommands <= 0:
		return usagef("--snapshot-commands must be above 0")
	case o.shards > 0:
		return refuseUnshardable(flags)
	}
	return nil
}

// advertised is where peers will reach the node.
func (o *serveOptions) advertised() string {
	return cmp.Or(o.node.Advertise, o.node.Peers[o.node.ID], o.node.Listen)
}

// peerAddress is where the node will listen.
func (o *serveOptions) peerAddress() string {
	return cmp.Or(o.node.Listen, o.node.Advertise, o.node.Peers[o.node.ID])
}
