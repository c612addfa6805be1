package transport

import (
	"bytes"
	"fmt"
	"io"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func vote() *log.Message {
	return &log.Message{Kind: log.KindRound, Slot: 1 << 20, Body: make([]byte, 40)}
}

func BenchmarkWriteFrame(b *testing.B) {
	w, m := frameWriter{conn: io.Discard}, vote()
	b.ReportAllocs()
	for b.Loop() {
		w.add(m)
		if err := w.flush(); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkReadFrame(b *testing.B) {
	frame, source := encode(b, vote()), bytes.NewReader(nil)
	r := newFrameReader(source, laneBulk, log.ClusterID{})
	b.ReportAllocs()
	for b.Loop() {
		source.Reset(frame)
		if _, err := r.next(); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkRoundTrip sends a batch over loopback and waits for a vote. As in a
// node, each side hands what it receives to a goroutine that does the sending.
func BenchmarkRoundTrip(b *testing.B) {
	for _, secret := range [][]byte{nil, []byte(testSecret)} {
		for _, size := range []int{128, 32 << 10, 1 << 20} {
			b.Run(fmt.Sprintf("secret=%v/bytes=%d", secret != nil, size), func(b *testing.B) { roundTrips(b, secret, size) })
		}
	}
}

func roundTrips(b *testing.B, secret []byte, size int) {
	open := func(id string, others peers) (*Transport, chan struct{}) {
		arrived := make(chan struct{}, 1)
		t := New(Config{
			Self: log.Member{ID: id, Incarnation: 1}, Listener: testkit.NewPort(b).Listen(), Peers: others, Secret: secret,
			Receive: func(log.Member, []log.Message) { signal(arrived) },
		})
		b.Cleanup(func() { testkit.Must(b, t.Close()) })
		return t, arrived
	}
	follower, batches := open("b", peers{"a": nil})
	leader, votes := open("a", peers{"b": {follower.cfg.Advertise}})
	request, reply, done := batch(1, size), vote(), b.Context().Done()
	go func() {
		for {
			select {
			case <-batches:
				follower.Send("a", reply)
				follower.Flush()
			case <-done:
				return
			}
		}
	}()
	exchange := func() {
		leader.Send("b", request)
		leader.Flush()
		<-votes
	}
	exchange()
	b.SetBytes(int64(size))
	b.ReportAllocs()
	for b.Loop() {
		exchange()
	}
}
