package rsm

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
	"github.com/heardof/heardof/transport"
)

// Config describes a node. It needs an ID, a Dir, and Peers to found a cluster,
// Join to enter one, or Standby to wait for one. On loopback every other field has
// a working zero value; beyond it, one of Secret, TLS and Insecure is needed too.
//
// Once the node belongs to a cluster, the members and the algorithm in its log
// count, whatever the Config says. So restart a node as it was first started, even
// with an empty directory, which replaces the old one if the others have a quorum.
// The exceptions, such as a node that was removed or has diverged, or founders that
// are all emptied, are in docs/operating.md under "Restarting a node".
// docs/mishaps.md covers copied and restored directories.
type Config struct {
	// ID names this node for good. It is at most 64 bytes of printable text.
	ID string
	// Dir is this node's data directory. It is created if need be.
	Dir string
	// Peers are the founders, this node included: ID → host:port. All founders
	// must be given the same IDs. Later, it only says where to look for members
	// that may have moved. A node with an empty directory rejoins only a cluster
	// that these IDs founded, or of which they are all founders or members.
	Peers map[string]string
	// Algorithm decides each slot; nil means LastVoting. All founders must be
	// given the same.
	Algorithm rounds.Algorithm
	// Logger receives the node's logs; nil discards them.
	Logger *slog.Logger
	// Meta is what this node tells the others of itself, such as its HTTP address; see
	// [Member.Meta]. It may have 16 keys, and 512 bytes of UTF-8 in keys and values
	// together. It is not in the log, and changes with a restart.
	Meta map[string]string

	// Join has the host:port of one or more members of a running cluster. The
	// node joins that cluster, catches up, and then becomes a voter.
	Join []string
	// NonVoter has it join as a read replica, which never votes.
	NonVoter bool
	// Witness has it found or join as a witness, which votes and holds no state. The FSM may then
	// be nil, and the node can never be made a full member until it is opened with one.
	// docs/witnesses.md has the rest.
	Witness bool
	// WitnessLogBytes bounds the log that the node keeps, while it is a witness, for a full voter
	// that is away. Past it the oldest is dropped, and the cluster depends on the full voters that
	// have it. The default is 1 GiB.
	WitnessLogBytes int64
	// Cluster, if set, pins the node to the cluster with that [Status.Cluster]. It
	// then founds no cluster and enters no other, even with an empty directory. Set
	// it once the cluster has formed.
	Cluster string
	// Advertise is the host:port at which the others reach this node. The default
	// is its address in Peers, or else the one that it listens on. Port 0 in any of
	// them means a free port, which [Status.Addr] then gives. It is not for one of
	// several founders.
	Advertise string
	// Listen is the host:port to listen on, if that is not the advertised one.
	Listen string
	// Listener, if set, is used instead of listening anew. The node closes it,
	// even if Open fails. It may be a multiplexer's share of a port, even one that
	// ends TLS itself; docs/network.md describes the kinds.
	Listener net.Listener
	// Dial, if set, connects to a peer's host:port in place of TCP. Its context
	// bounds only the connecting. Secret and TLS work over what it returns.
	Dial func(ctx context.Context, addr string) (net.Conn, error)

	// Secret is at least 16 random bytes that all members share. It gives
	// mutual TLS with no certificates to manage. [ReadSecret] reads it from a file.
	Secret []byte
	// TLS gives mutual TLS with certificates of your own, each of which must
	// name its node's ID or one of its Identities. Its callbacks are asked at each
	// connection and every few seconds, so they can rotate the certificates.
	TLS *tls.Config
	// Identities returns the DNS and URI SANs, any one of which lets a certificate
	// speak for the member with an ID. It is for certificates that do not have the ID
	// itself, as from cert-manager or SPIFFE. An ID for which it returns none is kept
	// out. It is called concurrently, also with the IDs of nodes that ask to join.
	Identities func(id string) []string
	// Insecure lets the node listen beyond loopback with neither. Anyone who can
	// reach its port can then read and change the data.
	Insecure bool

	// The next three say what other nodes may present besides the Secret or TLS that
	// this one does. With them a serving cluster can change its secret or its kind of
	// security, in three rounds of restarts that docs/security.md describes.

	// AcceptSecrets are up to 16 further secrets.
	AcceptSecrets [][]byte
	// AcceptTLS accepts certificates on a node that does not use TLS. It is set up as
	// TLS would be, with this node's certificate.
	AcceptTLS *tls.Config
	// AcceptPlaintext accepts connections with no proof at all, so anyone who can reach
	// the port can read and change the data. A node that has one of the other two, but
	// neither Secret nor TLS, must set it.
	AcceptPlaintext bool

	// A snapshot is taken when the log has grown by SnapshotBytes or by
	// SnapshotCommands since the last, but not before it has grown by half the
	// last one's size. The defaults are 64 MiB and 1,048,576.
	SnapshotBytes, SnapshotCommands int64
	// Priority ranks this node as a coordinator: when one is needed, the live
	// node with the highest goes first. It displaces no working coordinator.
	Priority int
	// FailureTimeout is how long a peer may be silent before it counts as
	// failed. The default is 500 ms. Heartbeats go three to ten times as often.
	FailureTimeout time.Duration
	// RemoveAfter, unless zero, has this node remove a member that has been dead for so
	// long while this node coordinated. It must be at least 30 s and 20 failure timeouts, and
	// should be well above your slowest restart, as a removed node needs you to bring it back.
	// Nobody is removed while several members are away; docs/members.md has all the rules.
	RemoveAfter time.Duration
	// MinVoters is how many voters, witnesses included, such a removal leaves at least.
	// The default is 3. It does not bind [Node.RemoveMember] or [Node.ChangeMembers].
	MinVoters int
	// MaxCommandBytes is the size of the largest command that the node takes.
	// The default is 16 MiB, and the most is 64 MiB.
	MaxCommandBytes int
	// MaxWaiting is how many calls of Propose may wait for their turn; further
	// ones get [ErrOverloaded]. As many submissions may wait, and then Submit
	// blocks. The default is 65,536.
	MaxWaiting int
	// TolerateDivergence keeps the node running when its FSM gives other results
	// than the majority's, and keeps it from stopping others for that. It is for an
	// upgrade that changes results; a [VersionedFSM] needs none.
	TolerateDivergence bool

	// CustomAlgorithms are further algorithms of your own, which the cluster has run
	// or may be switched to.
	CustomAlgorithms []rounds.Algorithm
	// Store, if set, is used instead of Dir. The node closes it, even if Open fails.
	Store storage.Store

	// Standby has the node found no cluster and join none, but wait until a member adds it with
	// [Node.ChangeMembers]. It needs Listen or Listener, and neither Peers nor Join. Keep it set
	// afterwards. On the directory of a removed member, it sets the data aside and waits again.
	// [Node.Found] makes it a founder after all.
	Standby bool
	// StandbyAfterRemoval has a Standby do so at once if it is removed while it runs, and not
	// stop with [ErrRemoved]. Its FSM keeps its state until the node is added again. A Store
	// must be a [storage.Memory], in whose place the node then uses an empty one.
	StandbyAfterRemoval bool
	// AllowJoin, if set, is asked before a new ID is let in through Join. The text of its error
	// becomes the joiner's [Status.Problem], and it is asked again while the joiner keeps trying.
	// Only the coordinator asks, so set it on every node. It is not asked about a member that
	// comes back on an empty directory, nor about a node that ChangeMembers adds. Calls run
	// concurrently, and Close does not wait for them. A panic refuses the join.
	AllowJoin func(ctx context.Context, joiner MemberChange) error

	// ALPN is the protocol that this node offers in its TLS hellos, with Secret as with TLS,
	// so that a multiplexer can route them. The default is "heardof". A node accepts any.
	ALPN string
	// ServerName, if set, returns the server name (SNI) for the hello to a peer's host:port.
	// It only routes, and certificates need not have it. Otherwise, or if it returns "",
	// the hello has the ServerName in TLS, if any. It is called concurrently.
	ServerName func(addr string) string
}

const (
	minFailureTimeout = 10 * time.Millisecond
)

// withDefaults returns the configuration that the node runs with.
func (c Config) withDefaults() Config {
	c.Peers, c.Meta = maps.Clone(c.Peers), maps.Clone(c.Meta)
	if c.Algorithm == nil {
		c.Algorithm = algorithms.LastVoting()
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	c.Logger = c.Logger.With("node", c.ID)
	c.Join, c.Secret = slices.Clone(c.Join), slices.Clone(c.Secret)
	c.CustomAlgorithms = append(slices.Clone(c.CustomAlgorithms), c.Algorithm)
	c.Advertise = cmp.Or(c.Advertise, c.Peers[c.ID])
	c.Listen = cmp.Or(c.Listen, c.Advertise)
	c.FailureTimeout = cmp.Or(c.FailureTimeout, 500*time.Millisecond)
	c.MaxCommandBytes = cmp.Or(c.MaxCommandBytes, 16<<20)
	c.MaxWaiting = cmp.Or(c.MaxWaiting, 1<<16)
	return c
}

func (c *Config) validate() error {
	if err := checkID(c.ID); err != nil {
		return fmt.Errorf("Config.ID: %w", err)
	}
	if c.Dir == "" && c.Store == nil {
		return errors.New("a node needs a data directory, but Dir is empty")
	}
	_, pinErr := c.pin()
	if err := cmp.Or(c.checkReplica(), pinErr, c.checkCommon(), c.checkRemoval()); err != nil {
		return err
	}
	if c.Standby {
		return c.checkStandby()
	}
	if c.StandbyAfterRemoval {
		return errors.New("StandbyAfterRemoval needs Standby")
	}
	if len(c.Join) > 0 {
		return nil
	}
	if c.NonVoter {
		return errors.New("a founder is a voter; a NonVoter needs the address of a member in Join")
	}
	return c.checkFounder()
}

// checkCommon checks the fields that a host has too.
func (c *Config) checkCommon() error {
	if c.FailureTimeout < minFailureTimeout {
		return fmt.Errorf("FailureTimeout is %v, but must be at least %v", c.FailureTimeout, minFailureTimeout)
	}
	return cmp.Or(checkMeta(c.Meta), c.secured(transport.Config{Self: log.Member{ID: c.ID}}).CheckSecurity(), c.checkAddresses())
}

// checkReplica checks the fields that a group has too.
func (c *Config) checkReplica() error {
	switch {
	case c.MaxCommandBytes < 0 || c.MaxCommandBytes > log.MaxCommand:
		return fmt.Errorf("MaxCommandBytes is %d, but must be from 1 to %d", c.MaxCommandBytes, log.MaxCommand)
	case c.MaxWaiting < 0:
		return fmt.Errorf("MaxWaiting is %d, but must not be negative", c.MaxWaiting)
	case c.SnapshotBytes < 0 || c.SnapshotCommands < 0:
		return fmt.Errorf("SnapshotBytes and SnapshotCommands are %d and %d, but must not be negative", c.SnapshotBytes, c.SnapshotCommands)
	case c.WitnessLogBytes < 0:
		return fmt.Errorf("WitnessLogBytes is %d, but must not be negative", c.WitnessLogBytes)
	case c.Witness && c.NonVoter:
		return errors.New("a Witness votes, so it cannot be a NonVoter")
	case c.Witness && len(c.Peers) == 1 && len(c.Join) == 0:
		return errors.New("a Witness cannot be the only founder, as it holds no state")
	case slices.Contains(c.CustomAlgorithms, nil):
		return errors.New("one of the CustomAlgorithms is nil")
	}
	return nil
}

func (c *Config) checkFounder() error {
	if _, ok := c.Peers[c.ID]; !ok {
		return fmt.Errorf("the ID %q is missing from Peers, which has %q, and there is no cluster to Join", c.ID, c.founders())
	}
	_, err := log.Check(c.Algorithm, len(c.Peers))
	return err
}

// pin returns the zero ID for a node that is not pinned.
func (c *Config) pin() (id log.ClusterID, err error) {
	if c.Cluster == "" {
		return id, nil
	}
	raw, err := hex.DecodeString(strings.TrimSpace(c.Cluster))
	if err != nil || len(raw) != len(id) || log.ClusterID(raw) == id {
		return id, fmt.Errorf("the Cluster %.80q is no cluster's ID, which is the %d hexadecimal digits in a member's status", c.Cluster, 2*len(id))
	}
	return log.ClusterID(raw), nil
}

func (c *Config) checkAddresses() error {
	if len(c.Join) > 0 && c.Listen == "" && c.Listener == nil {
		return errors.New("a node that joins needs an address of its own in Listen or Advertise")
	}
	if len(c.Join) > log.MaxMembers {
		return fmt.Errorf("there are %d addresses to Join, and the limit is %d", len(c.Join), log.MaxMembers)
	}
	for _, addr := range c.Join {
		if _, err := canonicalAddress(addr); err != nil {
			return fmt.Errorf("the address to Join: %w", err)
		}
	}
	owners := map[string]string{}
	for _, id := range c.founders() {
		if err := checkID(id); err != nil {
			return err
		}
		if anyPort(c.Peers[id]) {
			continue // checkPorts judges it
		}
		addr, err := canonicalAddress(c.Peers[id])
		if err != nil {
			return fmt.Errorf("the address of %q: %w", id, err)
		}
		if other, taken := owners[addr]; taken {
			return fmt.Errorf("%q and %q have the same address, %s", other, id, c.Peers[id])
		}
		owners[addr] = id
	}
	if _, err := canonicalAddress(c.Advertise); err != nil && c.Advertise != "" && !anyPort(c.Advertise) {
		return fmt.Errorf("the address to Advertise: %w", err)
	}
	return c.checkPorts()
}

// resolve prefers the user's own algorithms to those that come with the library.
func (c *Config) resolve(name string) (rounds.Algorithm, error) {
	for _, a := range c.CustomAlgorithms {
		if a.Name() == name {
			return a, nil
		}
	}
	return algorithms.Parse(name)
}

func (c *Config) ownAlgorithms() (names []string) {
	for _, a := range c.CustomAlgorithms {
		if _, err := algorithms.Parse(a.Name()); err != nil {
			names = append(names, a.Name())
		}
	}
	return names
}

func (c *Config) founders() []string { return slices.Sorted(maps.Keys(c.Peers)) }

func checkID(id string) error {
	switch {
	case id == "":
		return errors.New("an ID is empty")
	case len(id) > log.MaxID:
		return fmt.Errorf("the ID %.20q… is longer than %d bytes", id, log.MaxID)
	case !printable(id):
		return fmt.Errorf("the ID %q is not printable text", id)
	}
	return nil
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

// canonicalAddress returns one spelling for all that plainly mean the same port.
func canonicalAddress(addr string) (string, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", fmt.Errorf("%q is not host:port", addr)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", fmt.Errorf("%q needs a port from 1 to 65535", addr)
	}
	host = strings.ToLower(host)
	if ip, err := netip.ParseAddr(host); err == nil {
		host = ip.Unmap().String()
	} else if host == "localhost" || host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}
