package courier

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestEveryItemArrivesOverALinkThatLosesRepeatsAndDelays(t *testing.T) {
	for seed := range uint64(30) {
		r := rand.New(rand.NewPCG(seed, 0))
		out, in, missing, events := NewOutbox(r.Uint32()), &Inbox{}, map[string]bool{}, map[int][]func(){}
		for now := 0; now < 100 || len(missing) > 0; now++ {
			later := func(copies int, fn func()) {
				for range copies {
					at := now + 1 + r.IntN(6)
					events[at] = append(events[at], fn)
				}
			}
			if now < 100 {
				item := fmt.Sprint(now, strings.Repeat("x", r.IntN(3000)))
				out.Add(item)
				missing[item] = true
			} else if now > 5000 {
				t.Fatalf("seed %d: %d items never came", seed, len(missing))
			}
			for _, fn := range events[now] {
				fn()
			}
			out.Tick()
			if p := out.Next(); p != nil {
				if size := len(strings.Join(p.Items, "")); size > PageBytes {
					t.Fatalf("seed %d: a page has %d bytes", seed, size)
				}
				later(r.IntN(3), func() {
					if to := in; to.Take(p) {
						at := now + 7 + r.IntN(6) // after the page has come, however late
						events[at] = append(events[at], func() {
							if to == in {
								for _, item := range p.Items {
									delete(missing, item)
								}
								in.Taken()
							}
						})
					}
				})
			}
			if n := in.Acknowledgement(); n != 0 {
				later(r.IntN(3), func() { out.Acknowledged(n) })
			}
			if r.IntN(100) == 0 {
				in = &Inbox{} // the receiver restarts
			}
		}
	}
}

func TestAQueueHoldsAnItemOnceAndHasALimit(t *testing.T) {
	out, padding := NewOutbox(0), strings.Repeat("x", 1<<20)
	for i := range 2 * QueueBytes >> 20 {
		out.Add("again")
		out.Add(fmt.Sprint(i, padding))
	}
	items := 0
	for p := out.Next(); p != nil; p = out.Next() {
		items += len(p.Items)
		out.Acknowledged(p.Number)
	}
	if want := QueueBytes >> 20; items != want { // "again" and one fewer of the others
		t.Fatalf("%d items came, want %d", items, want)
	}
}
