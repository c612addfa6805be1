package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/heardof/heardof/log"
)

// call is a dialled connection that has an acceptable answer and awaits the verdict.
type call struct {
	conn   net.Conn
	hello  hello
	answer answer
}

// Discover returns the ID of the node at addr. It makes one handshake, which
// leaves no trace on either side. [IsRefusal] tells a node that will not talk to
// this one from one that cannot be reached. A node may discover itself.
func (t *Transport) Discover(ctx context.Context, addr string) (id string, err error) {
	found, err := t.DiscoverClaim(ctx, addr)
	return found.Member.ID, err
}

// DiscoverClaim is [Transport.Discover], but returns all that the node says of itself. Its
// Protocol is the latest version that both nodes speak.
func (t *Transport) DiscoverClaim(ctx context.Context, addr string) (log.Claim, error) {
	found, _, err := t.discover(ctx, addr, "")
	return found, err
}

// discover also returns the answer, in which a host describes the group.
func (t *Transport) discover(ctx context.Context, addr, group string) (log.Claim, *answer, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	h := t.hello(*t.self.Load(), "", laneDiscover, 0)
	h.Group = group
	c, err := t.ring(ctx, addr, true, h, func() {})
	if err == nil {
		err = c.accept()
		_ = c.conn.Close()
	}
	if err != nil {
		return log.Claim{}, nil, fmt.Errorf("transport: discover %s: %w", addr, err)
	}
	found := c.answer.claim()
	if found.Protocol = c.answer.Version; checkAddress(c.answer.Advertise) == nil {
		found.Addr = locate(c.answer.Advertise, c.conn.RemoteAddr())
	}
	return found, &c.answer, nil
}

func (t *Transport) hello(self log.Claim, to string, l lane, s Service) hello {
	return hello{
		MinVersion: t.minVersion(), MaxVersion: maxVersion, To: to, Lane: l, Service: s, Advertise: t.cfg.Advertise,
		From: self.Member.ID, Incarnation: self.Member.Incarnation, Session: self.Session, Cluster: self.Cluster, Founders: self.Founders,
		Format: t.format(),
	}
}

// ring dials addr and goes through the handshake up to the verdict. It calls
// connected once TCP has. The call that it returns is not tied to ctx.
func (t *Transport) ring(ctx context.Context, addr string, patient bool, h hello, connected func()) (*call, error) {
	if t.unusable != nil {
		return nil, refusalBy(h.From, t.unusable.Error())
	}
	conn, err := t.connect(ctx, addr, patient)
	if err != nil {
		return nil, err
	}
	conn = promptlyClosed(conn)
	connected()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	c := &call{conn: conn, hello: h}
	err = t.introduce(c, addr)
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

// introduce sends the hello and judges the answer.
func (t *Transport) introduce(c *call, addr string) error {
	if err := c.conn.SetDeadline(time.Now().Add(t.timing.handshake)); err != nil {
		return err
	}
	secured, err := t.secureDialled(c.conn, addr)
	if err != nil {
		return fmt.Errorf("handshake with %s: %w", c.conn.RemoteAddr(), err)
	}
	c.conn = secured
	if err := writeGreeting(c.conn, magic, &c.hello); err != nil {
		return err
	}
	c.answer, err = readOpening[answer](c.conn)
	switch {
	case errors.Is(err, errForeign), errors.Is(err, errBadFrame):
		return refusalBy(c.hello.From, fmt.Sprintf("the answer from %s: %v", c.conn.RemoteAddr(), err))
	case err != nil:
		return fmt.Errorf("handshake with %s: %w", c.conn.RemoteAddr(), t.explainAlert(err))
	case c.answer.Refusal != "":
		t.noteRejection(c.conn, c.answer.From, c.hello.claim(), c.answer.Holder)
		r := refusalBy(c.answer.From, c.answer.Refusal)
		r.final = c.answer.Holder != log.Claim{}
		return r
	}
	if err := t.checkName(c.conn, c.answer.From); err != nil {
		return c.refuse(err)
	}
	if err := t.checkAnswer(&c.answer, &c.hello); err != nil {
		return c.refuse(err)
	}
	return nil
}

func (c *call) accept() error {
	if err := writeGreeting(c.conn, "", &verdict{}); err != nil {
		return err
	}
	return c.conn.SetDeadline(time.Time{})
}

// refuse tells the listener why, and returns the refusal.
func (c *call) refuse(why error) error {
	r := refusalBy(c.hello.From, why.Error())
	_ = writeGreeting(c.conn, "", &verdict{Refusal: r.reason, Holder: holderIn(why)})
	return r
}
