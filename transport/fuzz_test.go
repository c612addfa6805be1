package transport

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"testing"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

// Heads that claim four billion elements or bytes, or nest without end.
var hostileHeads = [][]byte{
	[]byte("\xdd\xff\xff\xff\xff"),
	[]byte("\xdf\xff\xff\xff\xff"),
	[]byte("\x99\x01\x01\xc6\xff\xff\xff\xff"),
	[]byte("\x99\x01\x01\xc0\xdb\x7f\xff\xff\xff"),
	[]byte("\x81\xa4Body\xdd\x7f\xff\xff\xff"),
	append([]byte("\x81\xa1?"), bytes.Repeat([]byte{0x91}, 4000)...),
}

func TestHostileHeadsAllocateLittle(t *testing.T) {
	for _, head := range hostileHeads {
		frame := sealed(head, nil)
		r := readerOf(frame, laneBulk)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, asHello := readGreeting[hello](bytes.NewReader(frame))
		_, asMessage := r.next()
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; asHello == nil || asMessage == nil || used > 1<<20 {
			t.Errorf("%.20q took %d bytes, and gave %v and %v", head, used, asHello, asMessage)
		}
	}
}

// FuzzFrame gets past the checksums, to the decoding of a message.
func FuzzFrame(f *testing.F) {
	f.Add(codec.Append(nil, vote()), []byte("data"))
	f.Add([]byte{}, make([]byte, 16))
	for _, head := range hostileHeads {
		f.Add(head, []byte{})
	}
	f.Fuzz(func(t *testing.T, head, data []byte) {
		msgs, err := readerOf(sealed(head, data), laneBulk).next()
		if err != nil && !errors.Is(err, errBadFrame) {
			t.Fatalf("a whole frame gave %v", err)
		}
		if len(msgs) > 1 || len(msgs) == 1 && !bytes.Equal(msgs[0].Data, data) {
			t.Fatalf("one frame gave %+v", msgs)
		}
	})
}

// FuzzLane reads any bytes as a lane.
func FuzzLane(f *testing.F) {
	f.Add(append(encode(f, beat(1), batch(2, 10)), sealed(nil, make([]byte, 16))...))
	f.Add(soundHeader(maxHead, 64<<10))
	f.Fuzz(func(t *testing.T, stream []byte) {
		r, left := readerOf(stream, laneUrgent), len(stream)
		for {
			msgs, err := r.next()
			for _, m := range msgs {
				left -= headerSize + len(m.Body) + len(m.Data)
			}
			switch {
			case left < 0:
				t.Fatal("more was delivered than sent")
			case errors.Is(err, errBadFrame), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
				return
			case err != nil:
				t.Fatal(err)
			}
		}
	})
}

// FuzzHandshake reads a head as each of the three greetings, and judges it.
func FuzzHandshake(f *testing.F) {
	h := helloFromB(laneBulk)
	h.Advertise = "[::]:7000"
	f.Add(codec.Append(nil, &h))
	f.Add(codec.Append(nil, &answer{Version: 1, From: "b", Incarnation: 9}))
	f.Add(codec.Append(nil, &verdict{Refusal: "no"}))
	for _, head := range hostileHeads {
		f.Add(head)
	}
	judge := &Transport{cfg: Config{Self: log.Member{ID: "a"}}}
	judge.self.Store(&log.Claim{Cluster: log.ClusterID{1}})
	f.Fuzz(func(t *testing.T, head []byte) {
		if _, err := readOpening[hello](bytes.NewReader(head)); err == nil && !bytes.HasPrefix(head, []byte(magic)) {
			t.Fatal("a hello needed no magic")
		}
		reread[verdict](t, head)
		if a := reread[answer](t, head); judge.checkAnswer(&a, &hello{To: "b"}) == nil && (a.From != "b" || a.Version < 1 || a.Version > maxVersion) {
			t.Fatalf("accepted %+v", a)
		}
		if h := reread[hello](t, head); judge.checkHello(&h) == nil && (h.From == "" || h.Lane > laneDiscover || h.MinVersion > maxVersion) {
			t.Fatalf("accepted %+v", h)
		}
	})
}

// reread checks that what decodes survives a round trip. It returns zero for the rest.
func reread[T comparable](t *testing.T, head []byte) (zero T) {
	got, err := readGreeting[T](bytes.NewReader(sealed(head, nil)))
	if err != nil && !errors.Is(err, errBadFrame) {
		t.Fatalf("a whole greeting gave %v", err)
	}
	if err != nil || len(head) > maxGreeting/2 {
		return zero
	}
	var again bytes.Buffer
	testkit.Must(t, writeGreeting(&again, magic, &got))
	if back, err := readOpening[T](&again); err != nil || back != got {
		t.Fatalf("%+v came back as %+v, %v", got, back, err)
	}
	return got
}
