package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// A handshake is three frames without data. The first in each direction follows
// the magic.
//
//	dialer   → hello
//	listener → answer
//	dialer   → verdict, unless the answer refuses
//
// The verdict costs no round trip. It tells the listener why a dialer refuses,
// and keeps a connection that the dialer gave up on from replacing a live one.
//
// The three are encoded by field position, and every version must be able to
// read them: only add fields, at the end.
const magic = "\x89HEARDOF"

// maxVersion is the latest protocol version that this code speaks. Frames are the same in all.
const maxVersion = bridge.MaxVersion

// minVersion returns the earliest version that a peer may speak. It rises with the cluster's.
func (t *Transport) minVersion() uint16 { return max(t.self.Load().Protocol, 1) }

type hello struct {
	MinVersion, MaxVersion uint16
	Cluster                log.ClusterID
	From                   string
	Incarnation            log.Incarnation
	// To is the ID that the dialer expects to reach, or empty for Discover.
	To   string
	Lane lane
	// Service is zero unless Lane is laneStream.
	Service Service
	// Advertise is where the dialer listens, or empty.
	Advertise string
	// Session and Founders are those of a log.Claim. Older releases send neither.
	Session  uint64
	Founders uint64
	// Format is zero unless the dialer is a host. Group is the one that a host's discovery asks about.
	Format uint8
	Group  string
}

func (h *hello) sender() log.Member { return log.Member{ID: h.From, Incarnation: h.Incarnation} }

func (h *hello) claim() log.Claim {
	return log.Claim{Member: h.sender(), Session: h.Session, Cluster: h.Cluster, Founders: h.Founders}
}

type answer struct {
	// Version is the highest that both speak.
	Version uint16
	Cluster log.ClusterID
	From    string
	// Refusal is empty if the listener accepts.
	Refusal     string
	Incarnation log.Incarnation
	Session     uint64
	Founders    uint64
	// Holder is zero unless the refusal is a log.Reject.
	Holder log.Claim
	// Advertise is where the listener wants to be dialled. Only a discovery is told.
	Advertise string
	// Format is zero unless the listener is a host. Group is zero unless the one that was asked about is open.
	Format uint8
	Group  log.Claim
}

func (a *answer) claim() log.Claim {
	from := log.Member{ID: a.From, Incarnation: a.Incarnation}
	return log.Claim{Member: from, Session: a.Session, Cluster: a.Cluster, Founders: a.Founders}
}

type verdict struct {
	// Refusal is empty if the dialer accepts.
	Refusal string
	// Holder is zero unless the refusal is a log.Reject.
	Holder log.Claim
}

// refusal is a handshake that failed by a decision, and not by the network.
type refusal struct {
	by, reason string
	// final says that this node got a log.Reject.
	final bool
}

// Is lets errors.Is find ErrHeld.
func (r *refusal) Is(target error) bool {
	return target == ErrHeld && !r.final && strings.HasPrefix(r.reason, heldPrefix)
}

func (r *refusal) Error() string {
	if r.by == "" {
		return "refused by the other side: " + r.reason
	}
	return fmt.Sprintf("refused by %q: %s", r.by, r.reason)
}

// refusalBy bounds reason, which may quote or come from a stranger.
func refusalBy(id, reason string) *refusal {
	if len(reason) > maxReason {
		reason = reason[:maxReason] + "..."
	}
	return &refusal{by: id, reason: strings.ToValidUTF8(reason, "?")}
}

// IsRefusal reports whether err is a handshake that one side refused, as opposed
// to a failure of the network.
func IsRefusal(err error) bool {
	return errors.As(err, new(*refusal)) || errors.As(err, new(*bridge.Refusal))
}

// What the other end turned out to speak.
var (
	errForeign = errors.New("not the heardof protocol")
	errHTTP    = fmt.Errorf("%w: it looks like HTTP", errForeign)
	errTLS     = fmt.Errorf("%w: it looks like TLS", errForeign)
)

func (t *Transport) checkAnswer(a *answer, h *hello) error {
	if err := t.checkFormat(a.From, a.Format); err != nil {
		return err
	}
	if a.Version < t.minVersion() || a.Version > maxVersion {
		return fmt.Errorf("%q chose protocol version %d, but %q speaks %d to %d",
			a.From, a.Version, t.cfg.Self.ID, t.minVersion(), maxVersion)
	}
	if err := checkID(a.From); err != nil {
		return err
	}
	if a.From != h.To && h.To != "" {
		return fmt.Errorf("%q dialled %q but reached %q", h.From, h.To, a.From)
	}
	return t.checkCluster(a.From, a.Cluster)
}

// reply is the rest of the listener's side, once it has read and judged h. A
// non-nil objection refuses the dialer.
func (t *Transport) reply(conn net.Conn, self log.Claim, h *hello, objection error) error {
	a := answer{
		Version: min(h.MaxVersion, maxVersion), Cluster: self.Cluster, From: self.Member.ID, Incarnation: self.Member.Incarnation,
		Session: self.Session, Founders: self.Founders, Holder: holderIn(objection), Format: t.format(),
	}
	if objection != nil {
		r := refusalBy(t.cfg.Self.ID, objection.Error())
		a.Refusal = r.reason
		_ = writeGreeting(conn, magic, &a)
		return r
	}
	if h.Lane == laneDiscover {
		a.Advertise = t.cfg.Advertise
		if t.carrier != nil {
			a.Group = t.carrier.Describe(h.Group)
		}
	}
	if err := writeGreeting(conn, magic, &a); err != nil {
		return err
	}
	v, err := readGreeting[verdict](conn)
	if err != nil {
		return err
	}
	if v.Refusal != "" {
		t.noteRejection(conn, h.From, self, v.Holder)
		return refusalBy(h.From, v.Refusal)
	}
	return conn.SetDeadline(time.Time{})
}

// checkHello applies the rules that hold for members and strangers alike.
func (t *Transport) checkHello(h *hello) error {
	if err := t.checkFormat(h.From, h.Format); err != nil {
		return err
	}
	if max(h.MinVersion, t.minVersion()) > min(h.MaxVersion, maxVersion) {
		return fmt.Errorf("no common protocol version: %q speaks %d to %d, and %q speaks %d to %d; upgrade the one with the earlier release",
			h.From, h.MinVersion, h.MaxVersion, t.cfg.Self.ID, t.minVersion(), maxVersion)
	}
	if err := t.checkCluster(h.From, h.Cluster); err != nil {
		return err
	}
	if h.To != t.cfg.Self.ID && h.Lane != laneDiscover {
		return fmt.Errorf("%q dialled %q but reached %q", h.From, h.To, t.cfg.Self.ID)
	}
	if h.Lane > laneDiscover {
		return fmt.Errorf("unknown lane %d", h.Lane)
	}
	if err := checkAddress(h.Advertise); err != nil && h.Advertise != "" {
		return fmt.Errorf("%q advertises a bad address: %w", h.From, err)
	}
	return checkID(h.From)
}

func checkID(id string) error {
	if id == "" || len(id) > maxID {
		return fmt.Errorf("an ID of %d bytes, where the limits are 1 and %d", len(id), maxID)
	}
	return nil
}

var errOtherCluster = errors.New("different clusters")

// checkCluster lets a node with no cluster yet talk to anyone.
func (t *Transport) checkCluster(id string, theirs log.ClusterID) error {
	ours := t.clusterID()
	if ours == theirs || ours.IsZero() || theirs.IsZero() {
		return nil
	}
	return fmt.Errorf("%w: %q belongs to %s, and %q to %s", errOtherCluster, id, theirs, t.cfg.Self.ID, ours)
}

func writeGreeting[T any](w io.Writer, prefix string, v *T) error {
	b := codec.Append(beginFrame([]byte(prefix)), v)
	sealFrame(b[len(prefix):], nil)
	_, err := w.Write(b)
	return err
}

// readOpening reads the magic and the frame after it.
func readOpening[T any](r io.Reader) (v T, err error) {
	if err := readMagic(r); err != nil {
		return v, err
	}
	return readGreeting[T](r)
}

// readGreeting reads one frame and not a byte more, as the rest is the lane's.
func readGreeting[T any](r io.Reader) (v T, err error) {
	b := make([]byte, headerSize)
	if _, err := io.ReadFull(r, b); err != nil {
		return v, err
	}
	h, err := parseHeader(b, maxGreeting, 0)
	if err != nil {
		return v, err
	}
	head := make([]byte, h.head)
	if _, err := io.ReadFull(r, head); err != nil {
		return v, err
	}
	if err := h.verify(head, nil); err != nil {
		return v, err
	}
	if v, err = codec.Decode[T](head); err != nil {
		return v, fmt.Errorf("%w: %w", errBadFrame, err)
	}
	return v, nil
}

// readMagic fails at the first wrong byte, without waiting for more.
func readMagic(r io.Reader) error {
	b := make([]byte, len(magic))
	for have := 0; have < len(b); {
		n, err := io.ReadAtLeast(r, b[have:], 1)
		if err != nil {
			return err
		}
		have += n
		if got := string(b[:have]); !strings.HasPrefix(magic, got) {
			return identify(got)
		}
	}
	return nil
}

// identify names the protocols that reach the wrong port most often.
func identify(opening string) error {
	word, _, _ := strings.Cut(opening, " ")
	switch word {
	case "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "PRI", "HTTP/1.0", "HTTP/1.1":
		return errHTTP
	}
	if strings.HasPrefix(opening, "\x16\x03") || strings.HasPrefix(opening, "\x15\x03") {
		return errTLS
	}
	return errForeign
}
