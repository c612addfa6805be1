package transport

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func encode(t testing.TB, msgs ...*log.Message) []byte {
	t.Helper()
	var b bytes.Buffer
	writeFrames(t, &b, msgs...)
	return b.Bytes()
}

func sealed(head, data []byte) []byte {
	frame := append(beginFrame(nil), head...)
	sealFrame(frame, data)
	return append(frame, data...)
}

// soundHeader claims any lengths, with a valid checksum.
func soundHeader(head, data uint32) []byte {
	b := make([]byte, 12)
	binary.BigEndian.PutUint32(b, head)
	binary.BigEndian.PutUint32(b[4:], data)
	return binary.BigEndian.AppendUint32(b, checksum(b, nil))
}

func readerOf(b []byte, l lane) *frameReader {
	return newFrameReader(bytes.NewReader(b), l, log.ClusterID{})
}

func TestTheWireFormatIsStable(t *testing.T) {
	// e3069283 is the published CRC-32C check value, for "123456789".
	if got := hex.EncodeToString(sealed([]byte("1234"), []byte("56789"))[:12]); got != "0000000400000005e3069283" {
		t.Errorf("the header begins %s", got)
	}
	var b bytes.Buffer
	h := helloFromB(laneBulk)
	h.Session, h.Founders = 5, 6
	testkit.Must(t, writeGreeting(&b, "", &h))
	want := "9d" + "0101" + "c410" + h.Cluster.String() + "a162" + "09" + "a161" + "01" + "00" + "a0" + "05" + "06" + "00" + "a0"
	if got := hex.EncodeToString(b.Bytes()[headerSize:]); got != want {
		t.Errorf("a hello is %s, want %s", got, want)
	}
}

func TestEveryFlippedBitIsCaught(t *testing.T) {
	frame := encode(t, batch(1, 20))
	for bit := range 8 * len(frame) {
		damaged := slices.Clone(frame)
		damaged[bit/8] ^= 1 << (bit % 8)
		if msgs, err := readerOf(damaged, laneBulk).next(); !errors.Is(err, errBadFrame) {
			t.Fatalf("bit %d: got %d messages and %v", bit, len(msgs), err)
		}
	}
}

func TestATruncatedFrameIsNotDelivered(t *testing.T) {
	frame := encode(t, batch(1, 20))
	for size := range frame {
		if msgs, err := readerOf(frame[:size], laneBulk).next(); err == nil {
			t.Fatalf("%d bytes gave %d messages", size, len(msgs))
		}
	}
}

func TestMalformedFramesWithValidChecksumsAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		lane  lane
		frame []byte
	}{
		"long head":        {laneBulk, soundHeader(maxHead+1, 0)},
		"long data":        {laneBulk, soundHeader(1, log.MaxData+1)},
		"lengths overflow": {laneBulk, soundHeader(1<<32-1, 1<<32-1)},
		"bulk as urgent":   {laneUrgent, soundHeader(1, 1<<20)},
		"bulk as packet":   {lanePacket, soundHeader(1, maxPacket+1)},
		"short notice":     {laneBulk, sealed(nil, []byte{1})},
		"not msgpack":      {laneBulk, sealed([]byte{0xc1}, nil)},
	} {
		if _, err := readerOf(c.frame, c.lane).next(); !errors.Is(err, errBadFrame) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBufferedFramesAreDeliveredTogetherUpToALimit(t *testing.T) {
	stream := encode(t, slices.Repeat([]*log.Message{beat(1)}, maxDelivery+11)...)
	r := readerOf(stream[:len(stream)-1], laneUrgent)
	for _, want := range []int{maxDelivery, 10} {
		if msgs, err := r.next(); err != nil || len(msgs) != want {
			t.Fatalf("got %d messages and %v, want %d", len(msgs), err, want)
		}
	}
}

// writeLog records each write without copying it.
type writeLog [][]byte

func (w *writeLog) Write(p []byte) (int, error) {
	*w = append(*w, p)
	return len(p), nil
}

func TestSmallMessagesShareOneWrite(t *testing.T) {
	var writes writeLog
	writeFrames(t, &writes, batch(1, 100), batch(2, 0), batch(3, maxCopied))
	if len(writes) != 1 {
		t.Fatalf("%d writes", len(writes))
	}
}

func TestLargeDataIsNotCopied(t *testing.T) {
	var writes writeLog
	m := batch(1, maxCopied+1)
	writeFrames(t, &writes, m)
	if !slices.ContainsFunc(writes, func(p []byte) bool { return len(p) > 0 && &p[0] == &m.Data[0] }) {
		t.Fatal("no write was made from the message's own Data")
	}
}
