package mux

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// maxDelivery is the most messages in one Receive.
const maxDelivery = 256

// sink reads the frames of one inbound connection. It implements bridge.Sink.
type sink struct {
	host *host
	from log.Claim
	addr string
	lane bridge.Lane

	// bindings is indexed by the numbers that the other host has given its groups.
	bindings []binding
	// run is the messages of one group, the one with the number runOf, that have yet to be delivered.
	run    []log.Message
	runOf  int
	bodies codec.Slab
	lists  bridge.Deliveries
	// unfinished has the messages that arrive in pieces, by number, and awaited is their size.
	unfinished map[int]*unfinished
	awaited    int
}

type unfinished struct {
	// bytes has room for the whole: head bytes of the encoded message, and then its Data.
	bytes []byte
	head  int
	// since is when it began, or was last reported as arriving.
	since time.Time
}

func (s *sink) Close() {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.host.lose(s)
}

func (s *sink) Take(frame []byte) error {
	if s.lane == bridge.Urgent {
		s.host.hear(s)
	}
	c := cursor{rest: frame}
	for len(c.rest) > 0 {
		kind := c.take(1)[0]
		if kind != recordMessage {
			s.deliver()
		}
		switch {
		case kind >= recordBind && kind <= recordPiece:
			s.groupRecord(kind, &c)
		case kind >= recordBeat && kind < recordBind && s.lane == bridge.Urgent:
			s.hostRecord(kind, &c)
		default:
			c.fail(fmt.Errorf("a record of kind %d", kind))
		}
	}
	if c.err == nil {
		s.deliver()
	}
	return c.err
}

func (s *sink) hostRecord(kind byte, c *cursor) {
	switch h := s.host; kind {
	case recordBeat:
		if flags, lag, count, echoed := c.number(255), c.number(maxLag), c.word(), c.word(); c.err == nil {
			h.onBeat(s, flags, lag, count, echoed)
		}
	case recordNote:
		if note := c.bytes(MaxNote); c.err == nil {
			h.m.cfg.Note(h.id, slices.Clone(note))
		}
	case recordAbsent:
		if to, name := serial(c.word()), c.name(); c.err == nil {
			h.onDenial(name, to, nil)
		}
	case recordRefusal:
		if to, theirs := serial(c.word()), c.identity(); c.err == nil {
			h.onDenial(theirs.name, to, &theirs)
		}
	}
}

func (s *sink) groupRecord(kind byte, c *cursor) {
	// Numbers are given in order, so that a large one allocates nothing.
	n := c.number(min(len(s.bindings), maxNumbers-1))
	if kind == recordBind {
		if from := c.identity(); c.err == nil {
			s.bind(n, from)
		}
		return
	}
	if c.err != nil || n == len(s.bindings) || s.bindings[n].name == "" {
		c.fail(fmt.Errorf("no group has the number %d", n))
		return
	}
	if s.unfinished[n] != nil && (kind == recordMessage || kind == recordBegin) {
		c.fail(errors.New("a message begins inside another"))
		return
	}
	switch kind {
	case recordHere:
		s.onHere(&s.bindings[n])
	case recordEnd:
		s.onEnd(&s.bindings[n])
		s.bind(n, identity{})
	case recordMessage:
		if head, data := c.bytes(maxHead), c.bytes(maxData(s.lane)); c.err == nil {
			s.add(c, n, head, slices.Clone(data))
		}
	case recordBegin:
		if head, data := c.number(maxHead), c.number(maxData(s.lane)); c.err == nil {
			s.begin(c, n, head, data)
		}
	case recordPiece:
		if piece := c.bytes(bridge.MaxFrame); c.err == nil {
			s.piece(c, n, piece)
		}
	}
}

// bind also drops what has come of a message that the number's last owner did not finish.
func (s *sink) bind(n int, from identity) {
	if n == len(s.bindings) {
		s.bindings = append(s.bindings, binding{})
	}
	s.bindings[n] = binding{identity: from}
	s.finish(n)
}

func (s *sink) finish(n int) {
	if u := s.unfinished[n]; u != nil {
		s.awaited -= cap(u.bytes)
		delete(s.unfinished, n)
	}
}

func (s *sink) begin(c *cursor, n, head, data int) {
	if s.awaited += head + data; s.awaited > maxUnfinished {
		c.fail(fmt.Errorf("%d bytes of unfinished messages, where the limit is %d", s.awaited, maxUnfinished))
		return
	}
	if s.unfinished == nil {
		s.unfinished = map[int]*unfinished{}
	}
	s.unfinished[n] = &unfinished{bytes: make([]byte, 0, head+data), head: head, since: time.Now()}
}

func (s *sink) piece(c *cursor, n int, piece []byte) {
	u := s.unfinished[n]
	if u == nil || len(piece) > cap(u.bytes)-len(u.bytes) {
		c.fail(errors.New("a piece is part of no message"))
		return
	}
	if u.bytes = append(u.bytes, piece...); len(u.bytes) < cap(u.bytes) {
		s.arriving(n, u)
		return
	}
	s.finish(n)
	s.add(c, n, u.bytes[:u.head], u.bytes[u.head:])
}

func (s *sink) Arriving() {
	for n, u := range s.unfinished {
		s.arriving(n, u)
	}
}

// arriving reports a message that takes long, as often as a lone node's transport does.
func (s *sink) arriving(n int, u *unfinished) {
	if s.lane == bridge.Bulk && time.Since(u.since) >= s.host.m.cfg.FailureTimeout/10 {
		u.since = time.Now()
		b := &s.bindings[n]
		s.pass(b, func(to Receiver) { to.Arriving(b.member(s.host.id)) })
	}
}

// add decodes a message, which keeps data.
func (s *sink) add(c *cursor, n int, head, data []byte) {
	if n != s.runOf || len(s.run) == maxDelivery {
		s.deliver()
	}
	s.run, s.runOf = append(s.run, log.Message{}), n
	m := &s.run[len(s.run)-1]
	if err := heads.DecodeInto(head, m, &s.bodies); err != nil {
		c.fail(err)
	} else if len(data) > 0 {
		m.Data = slices.Clip(data)
	}
}

func (s *sink) deliver() {
	if len(s.run) == 0 {
		return
	}
	b := &s.bindings[s.runOf]
	s.pass(b, func(to Receiver) {
		b.route.down, b.route.heard = false, true
		to.Receive(b.member(s.host.id), s.lists.Clone(s.run))
	})
	clear(s.run)
	s.run = s.run[:0]
}
