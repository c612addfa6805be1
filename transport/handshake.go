package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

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

// The protocol versions that this code speaks.
const minVersion, maxVersion = 1, 1

type hello struct {
	MinVersion, MaxVersion uint16
	Cluster                log.ClusterID
	From                   string
	Incarnation            log.Incarnation
	// To is the ID that the dialer expects to reach.
	To   string
	Lane lane
	// Service is zero unless Lane is laneStream.
	Service Service
}

func (h *hello) sender() log.Member { return log.Member{ID: h.From, Incarnation: h.Incarnation} }

type answer struct {
	// Version is the highest that both speak.
	Version uint16
	Cluster log.ClusterID
	From    string
	// Refusal is empty if the listener accepts.
	Refusal string
}

type verdict struct {
	// Refusal is empty if the dialer accepts.
	Refusal string
}

// refusal is a handshake that failed by a decision, and not by the network.
type refusal struct{ by, reason string }

func (r *refusal) Error() string { return fmt.Sprintf("refused by %q: %s", r.by, r.reason) }

// refusalBy bounds reason, which may quote or come from a stranger.
func refusalBy(id, reason string) *refusal {
	if len(reason) > maxReason {
		reason = reason[:maxReason] + "..."
	}
	return &refusal{by: id, reason: strings.ToValidUTF8(reason, "?")}
}

func isRefusal(err error) bool {
	var r *refusal
	return errors.As(err, &r)
}

// What the other end turned out to speak.
var (
	errForeign = errors.New("not the heardof protocol")
	errHTTP    = fmt.Errorf("%w: it looks like HTTP", errForeign)
	errTLS     = fmt.Errorf("%w: it looks like TLS", errForeign)
)

// introduce is the dialer's side of the handshake.
func (t *Transport) introduce(conn net.Conn, to string, l lane, s Service) (hello, error) {
	h := hello{
		MinVersion: minVersion, MaxVersion: maxVersion, Cluster: t.clusterID(),
		From: t.self.ID, Incarnation: t.self.Incarnation, To: to, Lane: l, Service: s,
	}
	if err := conn.SetDeadline(time.Now().Add(t.timing.handshake)); err != nil {
		return h, err
	}
	if err := writeGreeting(conn, magic, &h); err != nil {
		return h, err
	}
	a, err := readOpening[answer](conn)
	switch {
	case errors.Is(err, errForeign), errors.Is(err, errBadFrame):
		return h, refusalBy(t.self.ID, fmt.Sprintf("the answer from %s: %v", conn.RemoteAddr(), err))
	case err != nil:
		return h, fmt.Errorf("handshake: %w", err)
	case a.Refusal != "":
		return h, refusalBy(a.From, a.Refusal)
	}
	if err := t.checkAnswer(&a, to); err != nil {
		r := refusalBy(t.self.ID, err.Error())
		_ = writeGreeting(conn, "", &verdict{Refusal: r.reason})
		return h, r
	}
	if err := writeGreeting(conn, "", &verdict{}); err != nil {
		return h, err
	}
	return h, conn.SetDeadline(time.Time{})
}

func (t *Transport) checkAnswer(a *answer, to string) error {
	if a.Version < minVersion || a.Version > maxVersion {
		return fmt.Errorf("%q chose protocol version %d, but %q speaks %d to %d",
			a.From, a.Version, t.self.ID, minVersion, maxVersion)
	}
	if a.From != to {
		return fmt.Errorf("%q dialled %q but reached %q", t.self.ID, to, a.From)
	}
	return t.checkCluster(a.From, a.Cluster)
}

// reply is the rest of the listener's side, once it has read and judged h. A
// non-nil objection refuses the dialer.
func (t *Transport) reply(conn net.Conn, h *hello, objection error) error {
	a := answer{Version: min(h.MaxVersion, maxVersion), Cluster: t.clusterID(), From: t.self.ID}
	if objection != nil {
		r := refusalBy(t.self.ID, objection.Error())
		a.Refusal = r.reason
		_ = writeGreeting(conn, magic, &a)
		return r
	}
	if err := writeGreeting(conn, magic, &a); err != nil {
		return err
	}
	v, err := readGreeting[verdict](conn)
	if err != nil {
		return err
	}
	if v.Refusal != "" {
		return refusalBy(h.From, v.Refusal)
	}
	return conn.SetDeadline(time.Time{})
}

// checkHello applies the rules that hold for members and strangers alike.
func (t *Transport) checkHello(h *hello) error {
	if max(h.MinVersion, minVersion) > min(h.MaxVersion, maxVersion) {
		return fmt.Errorf("no common protocol version: %q speaks %d to %d, and %q speaks %d to %d",
			h.From, h.MinVersion, h.MaxVersion, t.self.ID, minVersion, maxVersion)
	}
	if err := t.checkCluster(h.From, h.Cluster); err != nil {
		return err
	}
	if h.To != t.self.ID {
		return fmt.Errorf("%q dialled %q but reached %q", h.From, h.To, t.self.ID)
	}
	if h.Lane > laneStream {
		return fmt.Errorf("unknown lane %d", h.Lane)
	}
	return nil
}

// checkCluster lets a node with no cluster yet talk to anyone.
func (t *Transport) checkCluster(id string, theirs log.ClusterID) error {
	ours := t.clusterID()
	if ours == theirs || ours.IsZero() || theirs.IsZero() {
		return nil
	}
	return fmt.Errorf("different clusters: %q belongs to %s, and %q to %s", id, theirs, t.self.ID, ours)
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
