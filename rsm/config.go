package rsm

import (
	"cmp"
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
)

// Config describes a node. ID, Dir and Peers are needed; every other field has
// a working zero value.
type Config struct {
	// ID names this node for good. It is at most 64 bytes of printable text.
	ID string
	// Dir is this node's data directory. It is created if need be.
	Dir string
	// Peers are the founders, this node included: ID → host:port. All founders
	// must be given the same IDs. Addresses may change between starts.
	Peers map[string]string
	// Algorithm decides each slot; nil means LastVoting. All founders must be
	// given the same. Once the cluster has formed, its own choice counts.
	Algorithm rounds.Algorithm
	// Logger receives the node's logs; nil discards them.
	Logger *slog.Logger

	// Listen is the host:port to listen on, if it is not this node's address in Peers.
	Listen string
	// Listener, if set, is used instead of listening anew. The node closes it,
	// even if Open fails.
	Listener net.Listener
	// Store, if set, is used instead of Dir. The node closes it, even if Open fails.
	Store storage.Store
	// Priority ranks this node as a coordinator: when one is needed, the live
	// node with the highest goes first. It displaces no working coordinator.
	Priority int
	// FailureTimeout is how long a peer may be silent before it counts as
	// failed. The default is 500 ms; heartbeats go ten times as often.
	FailureTimeout time.Duration
	// MaxCommandBytes is the size of the largest command that Propose takes.
	// The default is 16 MiB, and the most is 64 MiB.
	MaxCommandBytes int
	// MaxWaiting is how many calls of Propose may wait for their turn; further
	// ones get [ErrOverloaded]. The default is 65,536.
	MaxWaiting int
}

const (
	maxIDBytes        = 64
	minFailureTimeout = 10 * time.Millisecond
)

// withDefaults returns the configuration that the node runs with.
func (c Config) withDefaults() Config {
	c.Peers = maps.Clone(c.Peers)
	if c.Algorithm == nil {
		c.Algorithm = algorithms.LastVoting()
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	c.Logger = c.Logger.With("node", c.ID)
	c.Listen = cmp.Or(c.Listen, c.Peers[c.ID])
	c.FailureTimeout = cmp.Or(c.FailureTimeout, 500*time.Millisecond)
	c.MaxCommandBytes = cmp.Or(c.MaxCommandBytes, 16<<20)
	c.MaxWaiting = cmp.Or(c.MaxWaiting, 1<<16)
	return c
}

func (c *Config) validate() error {
	if err := checkID(c.ID); err != nil {
		return err
	}
	switch {
	case c.Dir == "" && c.Store == nil:
		return errors.New("a node needs a data directory, but Dir is empty")
	case c.FailureTimeout < minFailureTimeout:
		return fmt.Errorf("FailureTimeout is %v, but must be at least %v", c.FailureTimeout, minFailureTimeout)
	case c.MaxCommandBytes < 0 || c.MaxCommandBytes > log.MaxCommand:
		return fmt.Errorf("MaxCommandBytes is %d, but must be from 1 to %d", c.MaxCommandBytes, log.MaxCommand)
	case c.MaxWaiting < 0:
		return fmt.Errorf("MaxWaiting is %d, but must not be negative", c.MaxWaiting)
	}
	if _, ok := c.Peers[c.ID]; !ok {
		return fmt.Errorf("the ID %q is missing from Peers, which has %q", c.ID, c.founders())
	}
	owners := map[string]string{}
	for _, id := range c.founders() {
		if err := checkID(id); err != nil {
			return err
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
	_, err := log.Check(c.Algorithm, len(c.Peers))
	return err
}

func (c *Config) founders() []string { return slices.Sorted(maps.Keys(c.Peers)) }

func checkID(id string) error {
	switch {
	case id == "":
		return errors.New("an ID is empty")
	case len(id) > maxIDBytes:
		return fmt.Errorf("the ID %.20q… is longer than %d bytes", id, maxIDBytes)
	case !utf8.ValidString(id) || strings.ContainsFunc(id, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the ID %q is not printable text", id)
	}
	return nil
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
