// Package parttest is the fixture for testing one part of the log by itself. Only tests
// import it.
//
// The replica under test is always "a". Its peers do not run: a test says what is heard
// from them, and checks what was sent to them.
package parttest

import (
	"cmp"
	"strings"
	"testing"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/gate"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/log/internal/wire"
)

// The sessions of the replica under test, and of each peer's first start.
const (
	Session     = 100
	PeerSession = 10
)

// Fixture is what the parts share: a queue, a disk, and a table of peers.
type Fixture struct {
	*testing.T
	Out     *effect.Queue
	Disk    *gate.Disk
	Peers   *peers.Table
	Control peers.Control
	// Clogged says that the peers return no echoes, as if bulk data were still under way.
	Clogged bool

	beating map[*peers.Peer]*wire.Message // the heartbeat that each peer repeats
}

// Unformed returns the fixture of a replica that has no cluster yet.
func Unformed(t *testing.T, cfg peers.Config) *Fixture {
	f := &Fixture{T: t, Out: &effect.Queue{}, Disk: gate.New(0), beating: map[*peers.Peer]*wire.Message{}}
	cfg.Self = cmp.Or(cfg.Self, Member("a"))
	f.Peers, f.Control = peers.New(cfg, f.Out, f.Disk)
	f.Control.Begin(Session)
	return f
}

// New returns the fixture of a replica in epoch 1, with places as for [Configuration].
// It has heard nobody yet.
func New(t *testing.T, places string) *Fixture {
	f := Unformed(t, peers.Config{})
	f.Enter(Configuration(1, places), Resolve)
	return f
}

// Epoch returns the epoch of c as the replica sees it.
func (f *Fixture) Epoch(c members.Configuration, resolve members.Resolver) *members.Epoch {
	f.Helper()
	e, err := resolve.Epoch(c, f.Peers.Self())
	if err != nil {
		f.Fatal(err)
	}
	return e
}

// Enter moves the replica into the epoch of c. The members of c become its peers, and so do others.
func (f *Fixture) Enter(c members.Configuration, resolve members.Resolver, others ...members.Member) {
	f.Helper()
	f.Control.SetEpoch(f.Epoch(c, resolve))
	for _, p := range c.Places {
		others = append(others, p.Member)
	}
	f.Control.List(others, nil)
}

// Identity returns the identity of a start on a record, with the start's first write done.
func (f *Fixture) Identity(cfg identity.Config, record wire.Identity) *identity.Identity {
	record.Self = f.Peers.Self()
	id := identity.New(cfg, record, f.Out, f.Disk, f.Peers)
	f.Control.Begin(id.Begin(0))
	f.Sync()
	return id
}

// Peer returns the peer with a name as for [Member].
func (f *Fixture) Peer(name string) *peers.Peer {
	f.Helper()
	p := f.Peers.Find(Member(name))
	if p == nil {
		f.Fatalf("%s is no peer", name)
	}
	return p
}

// Heartbeat returns b as the heartbeat of a peer's first start, which is in the replica's
// epoch and hears the replica.
func (f *Fixture) Heartbeat(b wire.Beat) *wire.Message {
	b.You = true
	return &wire.Message{
		Kind: wire.KindBeat, Beat: &b, Session: f.Peers.Session(), Epoch: f.Peers.Epoch().Number,
		Life: wire.Life{Session: PeerSession}, Past: &standing.Past{Whole: true}, Seal: 1, Protocol: wire.Protocol,
	}
}

// Hear takes in a heartbeat from each of some peers, whose names are separated by spaces.
// They repeat it at every tick until [Fixture.Silence].
func (f *Fixture) Hear(names string, b wire.Beat) {
	f.Helper()
	for name := range strings.FieldsSeq(names) {
		f.HearMessage(name, f.Heartbeat(b))
	}
}

// HearMessage is Hear for a heartbeat that the test has changed.
func (f *Fixture) HearMessage(name string, m *wire.Message) peers.News {
	f.Helper()
	p := f.Peer(name)
	if j, _, _ := p.Judge(m); j != standing.Same && j != standing.Successor {
		f.Fatalf("the heartbeat of %s got the judgement %d", name, j)
	}
	f.beating[p] = m
	news, _ := p.OnBeat(m)
	return news
}

// Silence stops the heartbeats of some peers. The replica notices only as ticks pass.
func (f *Fixture) Silence(names string) {
	f.Helper()
	for name := range strings.FieldsSeq(names) {
		delete(f.beating, f.Peer(name))
	}
}

// Crash is Silence with a closed connection, which the replica notices at once.
func (f *Fixture) Crash(names string) {
	f.Helper()
	f.Silence(names)
	for name := range strings.FieldsSeq(names) {
		f.Peers.Disconnected(Member(name).ID)
	}
}

// Ticks lets n ticks pass. In each the peers repeat their heartbeats, the given functions
// run, and the peers return the echoes that are due.
func (f *Fixture) Ticks(n int, each ...func()) {
	for range n {
		f.Control.Advance()
		for _, p := range f.Peers.All() {
			if m := f.beating[p]; m != nil {
				p.OnBeat(m)
			}
		}
		for _, do := range each {
			do()
		}
		if !f.Clogged {
			f.returnEchoes()
		}
	}
}

// TicksUntil lets ticks pass until done, which runs in each, is true. It returns how many that
// took, or [Never].
func (f *Fixture) TicksUntil(done func() bool) int {
	for n, over := 1, false; n <= 500; n++ {
		if f.Ticks(1, func() { over = done() }); over {
			return n
		}
	}
	return Never
}

// Never is the result of [Fixture.TicksUntil] if the wait outlasts every timer of the log.
const Never = -1

// TicksUntilSent is TicksUntil for a part whose tick is to send something.
func (f *Fixture) TicksUntilSent(tick func()) int {
	return f.TicksUntil(func() bool { tick(); return len(f.Out.Messages) > 0 })
}

func (f *Fixture) returnEchoes() {
	before := len(f.Out.Messages)
	f.Peers.SendEchoes()
	for _, e := range f.Out.Messages[before:] {
		if p := f.Peers.Find(members.Member{ID: e.To, Incarnation: e.Message.To}); f.beating[p] != nil {
			p.OnEcho(&wire.Message{Kind: wire.KindEchoReply, Session: e.Message.Session, Ticket: e.Message.Ticket})
		}
	}
	f.Out.Messages = f.Out.Messages[:before]
}

// Sync makes the write that is due durable, and returns it. It returns nil if none is due.
func (f *Fixture) Sync() *wire.Write {
	w := f.Disk.Take()
	if w != nil {
		f.Disk.Written()
	}
	return w
}

// Flush is Sync for the changes that could wait too.
func (f *Fixture) Flush() *wire.Write {
	f.Disk.Hasten()
	return f.Sync()
}

// kinds has the names of the kinds of message, in the order of their numbers.
var kinds = strings.Fields(`None Hello Beat Prepare Promise Round Batch Fetch Forward Relay CatchUp Decided CaughtUp Read ReadReply
	Roster Join Refusal RolledBack TakeOver Offer Pull Chunk Spoiled FarBeat Probe ProbeReply Rejected Echo EchoReply`)

// Sent checks what has been sent since the last call, and returns it. "Prepare>b Read>b>c" is
// a KindPrepare to b, and then a KindRead to c by way of b.
func (f *Fixture) Sent(want string) (messages []wire.Message) {
	f.Helper()
	var got []string
	for _, e := range f.Out.Messages {
		text := kinds[e.Message.Kind] + ">" + e.To
		if d := e.Message.Detour; d != nil && d.To.ID != e.To {
			text += ">" + d.To.ID
		}
		got, messages = append(got, text), append(messages, e.Message)
	}
	f.Out.Messages = nil
	Equal(f.T, "sent", strings.Join(got, " "), want)
	return messages
}
