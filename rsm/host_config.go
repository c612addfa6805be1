package rsm

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/mux"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// The limits of a host.
const (
	maxGroups    = mux.MaxGroups // open or stored
	maxHosts     = mux.MaxHosts
	maxGroupName = mux.MaxName
)

// HostConfig describes a [Host]. It needs an ID, a Dir and Peers. A field that has no
// comment means what it does in [Config], for all of the host's groups.
type HostConfig struct {
	// ID names this host for good, and is its ID in each of its groups. It is at most 64 bytes of printable text.
	ID string
	// Dir holds the data of all its groups. It is created if need be.
	Dir string
	// Peers are up to 256 hosts, this one included: ID → host:port. They need not all run, and hosts
	// may be given different lists. Members of a group find each other without them once it has formed.
	Peers map[string]string

	// Logger gets each group's lines with the group's name. Past 50 of a level in a second, they are only counted.
	// A handler that blocks holds up all groups.
	Logger         *slog.Logger
	Meta           map[string]string
	FailureTimeout time.Duration

	Advertise string
	Listen    string
	Listener  net.Listener
	Dial      func(ctx context.Context, addr string) (net.Conn, error)

	Secret          []byte
	TLS             *tls.Config
	Identities      func(id string) []string
	Insecure        bool
	AcceptSecrets   [][]byte
	AcceptTLS       *tls.Config
	AcceptPlaintext bool
	ALPN            string
	ServerName      func(addr string) string
}

// GroupConfig describes one group on one host. A new group needs a Name, and Founders, Join
// or Standby. One that the host has stored needs only its Name, and the rest as it is wanted
// now. A field that has no comment means what it does in [Config].
type GroupConfig struct {
	// Name is the same on every host. It is at most 255 bytes of printable text.
	Name string
	// Founders are the IDs of the hosts that found the group, this one included. Each
	// must be in [HostConfig.Peers], and be given the same Founders.
	Founders []string
	// Join has hosts that are members of the group, each as its ID in Peers or as host:port.
	Join []string
	// Standby has the group wait on this host until a member adds it with [Node.ChangeMembers].
	// If this host is a member that has lost its data, it takes its old place.
	Standby bool

	NonVoter        bool
	Witness         bool
	WitnessLogBytes int64
	Cluster         string
	AllowJoin       func(ctx context.Context, joiner MemberChange) error

	// Algorithm is nil for LastVoting. Groups that are given the same value share its memory.
	Algorithm rounds.Algorithm

	CustomAlgorithms                []rounds.Algorithm
	SnapshotBytes, SnapshotCommands int64
	MaxCommandBytes                 int
	MaxWaiting                      int
	TolerateDivergence              bool
}

// common returns the part of a Config that all of the host's groups share.
func (c *HostConfig) common() Config {
	return Config{
		ID: c.ID, Dir: c.Dir, Peers: c.Peers, Logger: c.Logger, Meta: c.Meta, FailureTimeout: c.FailureTimeout,
		Advertise: c.Advertise, Listen: c.Listen, Listener: c.Listener, Dial: c.Dial,
		Secret: c.Secret, TLS: c.TLS, Identities: c.Identities, Insecure: c.Insecure,
		AcceptSecrets: c.AcceptSecrets, AcceptTLS: c.AcceptTLS, AcceptPlaintext: c.AcceptPlaintext,
		ALPN: c.ALPN, ServerName: c.ServerName,
	}.withDefaults()
}

func (c *Config) validateHost() error {
	if err := checkID(c.ID); err != nil {
		return fmt.Errorf("HostConfig.ID: %w", err)
	}
	switch {
	case c.Dir == "":
		return errors.New("a host needs a data directory, but Dir is empty")
	case len(c.Peers) > maxHosts:
		return fmt.Errorf("there are %d hosts in Peers, and the limit is %d", len(c.Peers), maxHosts)
	case c.Listen == "" && c.Listener == nil:
		return fmt.Errorf("the ID %q is missing from Peers, which has %q, and there is no address in Listen or Advertise", c.ID, c.founders())
	}
	return c.checkCommon()
}

// configure returns the Config of a group's node. Stored says that the host has data of the group.
func (h *Host) configure(g *GroupConfig, stored bool) (Config, error) {
	c := h.cfg
	c.Dir = fmt.Sprintf("%s (group %q)", c.Dir, g.Name) // it appears only in errors
	c.Logger = slog.New(h.logs.forGroup(g.Name))
	c.NonVoter, c.Witness, c.WitnessLogBytes, c.Cluster, c.AllowJoin = g.NonVoter, g.Witness, g.WitnessLogBytes, g.Cluster, g.AllowJoin
	c.SnapshotBytes, c.SnapshotCommands, c.TolerateDivergence = g.SnapshotBytes, g.SnapshotCommands, g.TolerateDivergence
	c.MaxCommandBytes, c.MaxWaiting = cmp.Or(g.MaxCommandBytes, c.MaxCommandBytes), cmp.Or(g.MaxWaiting, c.MaxWaiting)
	c.Algorithm = h.algorithms.share(g.Algorithm)
	c.CustomAlgorithms = append(slices.Clone(g.CustomAlgorithms), c.Algorithm)
	c.Peers, c.Standby = nil, g.Standby
	if err := h.place(&c, g, stored); err != nil {
		return c, err
	}
	if _, err := c.pin(); err != nil {
		return c, err
	}
	return c, c.checkReplica()
}

// place says in c how the group's node comes by its cluster.
func (h *Host) place(c *Config, g *GroupConfig, stored bool) error {
	switch founds, joins := len(g.Founders) > 0, len(g.Join) > 0; {
	case g.Standby && (founds || joins):
		return errors.New("a Standby waits to be added, so it takes neither Founders nor Join")
	case g.NonVoter && !joins:
		return errors.New("a NonVoter needs a member in Join")
	case len(g.Join) > log.MaxMembers:
		return fmt.Errorf("there are %d hosts to Join, and the limit is %d", len(g.Join), log.MaxMembers)
	case !founds && !joins && !g.Standby && !stored:
		return errors.New("this host has no data of the group, so it needs Founders, Join or Standby")
	case !founds && !joins:
		c.Standby = true // that is what is left for it to do, should its data prove to be of no use
	case !joins && !slices.Contains(g.Founders, c.ID):
		return fmt.Errorf("this host is none of the Founders %q; to add it to the group, open that with Standby or Join", g.Founders)
	}
	for _, host := range g.Join {
		addr := cmp.Or(h.cfg.Peers[host], host)
		if _, err := canonicalAddress(addr); err != nil {
			return fmt.Errorf("the host to Join is not in Peers, and %w", err)
		}
		c.Join = append(c.Join, addr)
	}
	if len(g.Founders) == 0 {
		return nil
	}
	c.Peers = make(map[string]string, len(g.Founders))
	for _, id := range g.Founders {
		addr, known := h.cfg.Peers[id]
		if _, twice := c.Peers[id]; twice {
			return fmt.Errorf("%q is twice among the Founders", id)
		}
		// A founder may have left since, and been taken off the list.
		if !known && !stored && id != c.ID {
			return fmt.Errorf("the founder %.80q is not in the host's Peers, which has %q", id, h.cfg.founders())
		}
		c.Peers[id] = addr
	}
	if len(c.Join) > 0 {
		return nil
	}
	return c.checkFounder()
}

func checkGroupName(name string) error {
	switch {
	case name == "":
		return errors.New("the group's name is empty")
	case len(name) > maxGroupName:
		return fmt.Errorf("the name is longer than %d bytes", maxGroupName)
	case !printable(name):
		return errors.New("the name is not printable text")
	}
	return nil
}
