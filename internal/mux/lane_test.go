package mux

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestASmallGroupDoesNotWaitBehindMegabytes(t *testing.T) {
	const rate = 20 << 20
	largest := &log.Message{Kind: log.KindRound, Data: bytes.Repeat(pattern[:1<<20], log.MaxData>>20)}
	for name, load := range map[string]func(*group){
		"the largest message": func(g *group) { g.say("b", largest) },
		"a flood": func(g *group) {
			for i := range 40_000 {
				g.say("b", bulk(uint64(i), 4<<10))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, memnet.Link{Delay: time.Millisecond, Rate: rate}, func(w *world) {
				a, b, small, heard := w.pair()
				big := b.attach("big")
				load(a.attach("big"))
				for range 5 {
					w.pass(moment)
					small.say("b", bulk(2, 128))
					w.pass(time.Second * 2 * minInFlight / rate)
					heard.expect("a/1:2")
				}
				if name == "a flood" {
					return
				}
				w.pass(4 * time.Second)
				if got := big.received(); len(got) != 1 || !bytes.Equal(got[0].Data, largest.Data) || big.arrivals < 30 {
					w.Fatalf("%d messages came, after %d reports that one was arriving", len(got), big.arrivals)
				}
				small.expect("")
			})
		})
	}
}

// minInFlight is what the transport lets a lane have in its sockets on a short link.
const minInFlight = 256 << 10

func TestBusyGroupsShareALinkEvenly(t *testing.T) {
	inWorld(t, memnet.Link{Delay: time.Millisecond, Rate: 10 << 20}, func(w *world) {
		a, b, _, _ := w.pair()
		sizes := []int{1 << 10, 12 << 10, 200 << 10}
		var heard []*group
		for _, size := range sizes {
			heard = append(heard, b.attach(fmt.Sprint(size)))
			g := a.attach(fmt.Sprint(size))
			for range 8 << 20 / size {
				g.say("b", bulk(1, size))
			}
		}
		w.pass(time.Second)
		for i, g := range heard {
			if got := len(g.received()) * sizes[i]; got < 2<<20 {
				w.Fatalf("the group with messages of %d bytes got %d of 10 MiB through", sizes[i], got)
			}
		}
	})
}

func TestGreedyGroupsLeaveRoomInTheQueue(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, _, small, heard := w.pair()
		w.setLink(memnet.Link{CutLanes: memnet.Bulk})
		var greedy []*group
		for i := range 100 {
			greedy = append(greedy, a.attach(fmt.Sprint(i)))
		}
		for range 100 {
			for _, g := range greedy {
				g.say("b", bulk(1, 100<<10))
			}
		}
		small.say("b", bulk(2, 3<<20), bulk(3, 100), bulk(4, 100<<10))
		l := &a.host("b").lanes[1]
		l.mu.Lock()
		size := l.size
		l.mu.Unlock()
		if size > bulkQueue || size < bulkQueue*9/10 {
			w.Fatalf("%d bytes are queued", size)
		}
		for _, g := range greedy {
			testkit.Must(w, g.Close())
		}
		w.setLink(lan)
		w.pass(timeout)
		heard.expect("a/1:2, a/1:3, a/1:4")
		if l.size != 0 || l.reserved != nil {
			w.Fatalf("%d bytes are left", l.size)
		}
	})
}

func TestADroppedUrgentMessageIsDownAndThenUp(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, _, ga, gb := w.pair()
		other := a.attach("other", "b")
		const sent = 2 * urgentShare / itemCost
		for range sent {
			ga.Send("b", beat(2))
		}
		ga.Flush()
		w.pass(timeout)
		if got := len(gb.received()); got >= sent || got < 1000 {
			w.Fatalf("%d of %d came", got, sent)
		}
		ga.expect("down b, up b")
		ga.say("b", &log.Message{Kind: log.KindBeat, Data: pattern[:maxUrgentData+1]})
		w.pass(timeout)
		ga.expect("down b, up b")
		other.expect("")
	})
}

func TestTenThousandGroupsSpeakAtOnceWithoutLoss(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b := w.start("a"), w.start("b")
		var senders, receivers []*group
		for i := range 10_000 {
			receivers = append(receivers, b.attach(fmt.Sprint("shard-", i), "a"))
		}
		w.setLink(memnet.Link{Cut: true}) // all of it has to wait in the queue
		for i := range receivers {
			g := a.attach(fmt.Sprint("shard-", i), "b")
			hello := beat(1)
			hello.Body = pattern[:500]
			g.say("b", hello, beat(2), bulk(3, 128))
			senders = append(senders, g)
		}
		w.pass(moment)
		w.setLink(lan)
		w.pass(5 * time.Second)
		for i, g := range receivers {
			if got := strings.Replace(g.take()+", ", "a/1:3, ", "", 1); got != "a/1:1, a/1:2, " || len(g.messages) != 3 {
				w.Fatalf("group %d got %q, and %d messages", i, got, len(g.messages))
			}
			senders[i].expect("")
		}
	})
}

func TestTheNumbersOfClosedGroupsAreUsedAgain(t *testing.T) {
	inWorld(t, lan, func(w *world) {
		a, b, _, _ := w.pair()
		for i := range 50 {
			g, other := a.attach(fmt.Sprint(i), "b"), b.attach(fmt.Sprint(i), "a")
			g.say("b", beat(uint64(i)))
			w.pass(moment)
			other.expect(fmt.Sprint("a/1:", i))
			testkit.Must(w, other.Close())
			testkit.Must(w, g.Close())
			w.pass(moment)
		}
		if h := b.host("a"); len(h.sinks[0].bindings) != 2 || len(h.missed) != 0 || len(h.routes) != 1 {
			w.Fatalf("%d numbers, %d missed groups and %d routes are left", len(h.sinks[0].bindings), len(h.missed), len(h.routes))
		}
	})
}
