package mux

import (
	"bytes"
	"fmt"
	"sync"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// Only real sockets take a write from Flush itself, so these groups compete with the lane's goroutine.
func TestGroupsThatFlushAtOnceKeepTheirOrderOnRealSockets(t *testing.T) {
	const groups, messages = 8, 200
	size := func(slot uint64) int { return int(slot*slot*slot) % 100_000 >> (slot % 3 * 5) }
	for _, secret := range [][]byte{nil, []byte(testSecret)} {
		hosts := loopback(t, secret, "a", "b")
		var senders sync.WaitGroup
		var receivers []*group
		for i := range groups {
			g, sender := &group{}, newPlayer(t, hosts[0], fmt.Sprint(i))
			_, err := hosts[1].Attach(fmt.Sprint(i), log.Claim{Member: log.Member{ID: "b"}}, g)
			testkit.Must(t, err)
			receivers = append(receivers, g)
			senders.Go(func() {
				for slot := range uint64(messages) {
					sender.Send("b", bulk(slot, size(slot)))
					sender.Send("b", beat(slot))
					sender.Flush()
				}
			})
		}
		senders.Wait()
		for _, g := range receivers {
			testkit.Await(t, "all messages", func() bool { return len(g.received()) == 2*messages })
			next := map[log.Kind]uint64{}
			for _, m := range g.received() {
				if m.Slot != next[m.Kind] || !m.Urgent() && !bytes.Equal(m.Data, bulk(m.Slot, size(m.Slot)).Data) {
					t.Fatalf("message %d came in place of %d, or with other data", m.Slot, next[m.Kind])
				}
				next[m.Kind]++
			}
		}
	}
}
