package memnet

import (
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

func TestBytesTakeTheDelayAndKeepTheirOrder(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		var near, far net.Conn
		p.takes(2*delay, func() { near, far = p.connect() })
		p.send(near, "slow")
		p.network.SetLink(p.here, p.there, Link{})
		p.send(near, "fast")
		p.takes(delay, func() { p.receive(far, "slow") })
		p.takes(0, func() { p.receive(far, "fast") })
	})
}

func TestConnectionsShareTheRate(t *testing.T) {
	withPair(t, Link{Rate: 1000 * segment}, func(p *pair) {
		long, short := strings.Repeat("l", 1000*segment), strings.Repeat("s", 10*segment)
		longNear, longFar := p.connect()
		shortNear, shortFar := p.connect()
		go p.send(longNear, long)
		synctest.Wait()
		p.send(shortNear, short)
		// The long write has two turns before the short one's first, and then they alternate.
		p.takes(21*time.Millisecond, func() { p.receive(shortFar, short) })
		p.takes(989*time.Millisecond, func() { p.receive(longFar, long) })
		if there, back := p.network.Carried(p.here, p.there), p.network.Carried(p.there, p.here); there != 1010*segment || back != 0 {
			p.Errorf("counted %d bytes there and %d back", there, back)
		}
	})
}

func TestACutHoldsBytesAndClosingsInItsDirection(t *testing.T) {
	withPair(t, Link{Delay: delay}, func(p *pair) {
		near, far := p.connect()
		p.network.SetLink(p.here, p.there, Link{Cut: true})
		p.send(far, "back")
		p.receive(near, "back")
		p.send(near, "held")
		p.is(near.Close(), nil)
		p.silent(far)
		p.network.SetLink(p.here, p.there, Link{})
		p.receive(far, "held")
		p.ends(far, io.EOF)
	})
}

func TestAConnectWaitsForBothDirections(t *testing.T) {
	withPair(t, Link{}, func(p *pair) {
		p.network.SetLink(p.here, p.there, Link{Cut: true})
		p.hangs(p.there.Addr(80))
		p.network.SetLink(p.here, p.there, Link{})
		p.network.SetLink(p.there, p.here, Link{Cut: true})
		time.AfterFunc(time.Hour, func() { p.network.SetLink(p.there, p.here, Link{}) })
		p.takes(time.Hour, func() { p.connect() })
	})
}

// This runs the real transport, so that it fails if the handshake changes under laneOf.
func TestACutLaneLetsTheOthersPass(t *testing.T) {
	for _, pass := range []bool{false, true} {
		withPair(t, Link{Delay: delay, CutLanes: Bulk, PassHandshakes: pass}, func(p *pair) {
			received := make(chan log.Kind, 2)
			own, err := p.client.Listen(80)
			p.is(err, nil)
			b := log.Member{ID: "b", Incarnation: 2}
			receiver := transport.New(transport.Config{
				Self: b, Listener: p.listener, Dial: p.server.Dial,
				Receive: func(_ log.Member, msgs []log.Message) { received <- msgs[0].Kind },
			})
			sender := transport.New(transport.Config{
				Self: log.Member{ID: "a", Incarnation: 1}, Listener: own, Dial: p.client.Dial,
				Peers: map[string][]string{"b": {p.there.Addr(80)}},
			})
			time.Sleep(10 * delay)
			sender.Send(b.ID, &log.Message{Kind: log.KindRound})
			sender.Send(b.ID, &log.Message{Kind: log.KindBeat})
			sender.Flush()
			time.Sleep(10 * delay)
			if len(received) != 1 || <-received != log.KindBeat {
				p.Fatal("want the heartbeat and nothing else")
			}
			// A lane that has had its handshake need not make it after the cut.
			want := 3 * delay
			if pass {
				want = delay
			}
			p.network.SetLink(p.here, p.there, Link{Delay: delay})
			p.takes(want, func() { <-received })
			p.is(sender.Close(), nil)
			p.is(receiver.Close(), nil)
		})
	}
}
