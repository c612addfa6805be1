package mux

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// heads encodes and decodes a message without its Data.
var heads codec.Of[log.Message]

// A frame is a run of records, each of which begins with its kind. docs/wire.md has their fields.
const (
	// These are the host's own, and travel on the urgent lane only.
	recordBeat byte = iota + 1
	recordNote
	recordAbsent
	recordRefusal

	// These begin with the number that a bind has given to a group on this connection.
	recordBind
	recordHere
	recordEnd
	recordMessage
	recordBegin
	recordPiece
)

// The flags of a heartbeat.
const (
	// beatHears says that the sender hears the receiver.
	beatHears = 1 << iota
	// beatAsks says that the receiver is a peer of the sender's, which needs its heartbeats.
	beatAsks
)

// Sizes that are part of the wire format.
const (
	// maxHead bounds an encoded message without its Data.
	maxHead = 64 << 10
	// maxUrgentData is log.MaxData for the urgent lane.
	maxUrgentData = 64 << 10
	// maxLag bounds the milliseconds by which a heartbeat says that its sender is behind.
	maxLag = 1 << 20
	// maxNumbers leaves room for groups that have closed, and have yet to say so.
	maxNumbers = 2 * MaxGroups
)

func maxData(l bridge.Lane) int {
	if l == bridge.Urgent {
		return maxUrgentData
	}
	return log.MaxData
}

// serial names a start of a group. A process counts them up from a random number.
type serial uint64

// before reports whether s is an earlier start in the process of other. Another
// process's serials are too far away, but for one chance in 2^32.
func (s serial) before(other serial) bool { return s != other && other-s < 1<<32 }

// identity is what one start of a group says of itself. Once published it is never changed.
// It has no ID, since a host speaks only for its own.
type identity struct {
	name              string
	serial            serial
	incarnation       log.Incarnation
	session, founders uint64
	cluster           log.ClusterID
	// The group speaks the protocol versions from protocol, or 1, to latest.
	protocol, latest uint16
}

func newIdentity(name string, s serial, c log.Claim) *identity {
	return &identity{
		name: name, serial: s, incarnation: c.Member.Incarnation, session: c.Session, founders: c.Founders,
		cluster: c.Cluster, protocol: c.Protocol, latest: bridge.MaxVersion,
	}
}

func (i *identity) member(id string) log.Member {
	return log.Member{ID: id, Incarnation: i.incarnation}
}

func (i *identity) claim(id string) log.Claim {
	return log.Claim{Member: i.member(id), Session: i.session, Cluster: i.cluster, Founders: i.founders, Protocol: i.protocol}
}

// foreign lets a group with no cluster yet talk to any.
func (i *identity) foreign(other *identity) bool {
	return i.cluster != other.cluster && !i.cluster.IsZero() && !other.cluster.IsZero()
}

func (i *identity) sharesVersion(other *identity) bool {
	return max(i.protocol, other.protocol, 1) <= min(i.latest, other.latest)
}

func (i *identity) fits(other *identity) bool { return i.sharesVersion(other) && !i.foreign(other) }

// refusal explains why i, on the host id, does not fit theirs on the host by.
func (i *identity) refusal(id string, theirs *identity, by string) error {
	reason := fmt.Sprintf("different clusters: group %q belongs to %s on %q, and to %s on %q", i.name, i.cluster, id, theirs.cluster, by)
	if !i.sharesVersion(theirs) {
		reason = fmt.Sprintf("no common protocol version: group %q speaks %d to %d on %q, and %d to %d on %q; upgrade the one with the earlier release",
			i.name, max(i.protocol, 1), i.latest, id, max(theirs.protocol, 1), theirs.latest, by)
	}
	return &bridge.Refusal{By: by, Reason: reason}
}

func appendNumber(dst []byte, n int) []byte { return binary.AppendUvarint(dst, uint64(n)) }

func appendWord(dst []byte, w uint64) []byte { return binary.BigEndian.AppendUint64(dst, w) }

func appendBytes[T string | []byte](dst []byte, b T) []byte {
	return append(appendNumber(dst, len(b)), b...)
}

func appendIdentity(dst []byte, i *identity) []byte {
	dst = appendBytes(dst, i.name)
	for _, w := range [...]uint64{uint64(i.serial), uint64(i.incarnation), i.session, i.founders} {
		dst = appendWord(dst, w)
	}
	return appendNumber(appendNumber(append(dst, i.cluster[:]...), int(i.protocol)), int(i.latest))
}

var errShort = errors.New("a record is cut short")

// cursor reads the fields of records. After its first error it yields zeros.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) fail(err error) {
	if c.rest = nil; c.err == nil {
		c.err = err
	}
}

// take returns nil if fewer than n bytes are left.
func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.fail(errShort)
		return nil
	}
	b := c.rest[:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) number(limit int) int {
	n, size := binary.Uvarint(c.rest)
	switch {
	case size <= 0:
		c.fail(errShort)
	case n > uint64(limit):
		c.fail(fmt.Errorf("a record has the number or length %d, where the limit is %d", n, limit))
	default:
		c.rest = c.rest[size:]
		return int(n)
	}
	return 0
}

func (c *cursor) word() uint64 {
	if b := c.take(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func (c *cursor) bytes(limit int) []byte { return c.take(c.number(limit)) }

func (c *cursor) name() string {
	name := string(c.bytes(MaxName))
	if err := checkName(name); err != nil {
		c.fail(err)
	}
	return name
}

func (c *cursor) identity() identity {
	i := identity{name: c.name(), serial: serial(c.word()), incarnation: log.Incarnation(c.word()), session: c.word(), founders: c.word()}
	copy(i.cluster[:], c.take(len(i.cluster)))
	i.protocol, i.latest = uint16(c.number(1<<16-1)), uint16(c.number(1<<16-1))
	return i
}
