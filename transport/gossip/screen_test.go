package gossip

import (
	"bytes"
	"compress/lzw"
	"encoding/binary"
	"io"
	"math"
	"net"
	"testing"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/transport"
)

const (
	typeUser       = 8
	typeCompressed = 9
)

type fields = map[string]any

func message(t testing.TB, kind byte, bodies ...fields) []byte {
	out := bytes.NewBuffer([]byte{kind})
	for _, body := range bodies {
		testkit.Must(t, msgpack.NewEncoder(out, &msgpack.MsgpackHandle{}).Encode(body))
	}
	return out.Bytes()
}

func compressed(t testing.TB, contents []byte) []byte {
	var packed bytes.Buffer
	w := lzw.NewWriter(&packed, lzw.LSB, 8)
	_, err := w.Write(contents)
	testkit.Must(t, err)
	testkit.Must(t, w.Close())
	return message(t, typeCompressed, fields{"Algo": 0, "Buf": packed.Bytes()})
}

func compound(parts ...[]byte) []byte {
	packet := []byte{typeCompound, byte(len(parts))}
	for _, part := range parts {
		packet = binary.BigEndian.AppendUint16(packet, uint16(len(part)))
	}
	return append(packet, bytes.Join(parts, nil)...)
}

var wholeVersions = []byte{1, 5, 2, 0, 0, 0}

// peer serves as an alive message, and as an entry in a list of nodes.
func peer(id string, versions []byte) fields {
	return fields{
		"Node": id, "Name": id, "Incarnation": 1, "Addr": placeholder.Addr().AsSlice(), "Port": 1,
		"Meta": []byte(encodeMeta(0)), "Vsn": versions,
	}
}

func badStreams(t testing.TB) map[string][]byte {
	one := fields{"Nodes": 1}
	large := peer("b", wholeVersions)
	large["Meta"] = make([]byte, maxStateBytes)
	// msgpack also takes a struct as an array of its fields, of which Vsn is the last.
	array := bytes.NewBuffer(message(t, typePushPull, one))
	testkit.Must(t, msgpack.NewEncoder(array, &msgpack.MsgpackHandle{}).Encode([]any{"a long name", nil, 1, nil, 1, 0, wholeVersions[:1]}))
	return map[string][]byte{
		"a node as an array":   array.Bytes(),
		"compressed and empty": compressed(t, nil),
		"compressed":           compressed(t, message(t, typePushPull, one, peer("b", wholeVersions))),
		"a huge user message":  message(t, typeUser, fields{"UserMsgLen": math.MaxInt}),
		"one version":          message(t, typePushPull, one, peer("b", wholeVersions[:1])),
		"five versions":        message(t, typePushPull, one, peer("b", wholeVersions[:5])),
		"a million nodes":      message(t, typePushPull, fields{"Nodes": 1 << 20}),
		"too many bytes":       message(t, typePushPull, one, large),
	}
}

// exchange returns a node's answer to a stream.
func exchange(n *node, request []byte) []byte {
	ours, theirs := net.Pipe()
	go n.handler.Stream(log.Member{}, theirs)
	go func() { _, _ = ours.Write(request) }() // the node may hang up early
	answer, _ := io.ReadAll(ours)
	return answer
}

func TestABadStreamIsDroppedAndTheNodeGoesOn(t *testing.T) {
	a := newCluster(t, never, "a", "b").start("a", 0)
	for name, stream := range badStreams(t) {
		if answer := exchange(a, stream); len(answer) > 0 {
			t.Errorf("%s: the node answered %q", name, answer)
		}
	}
	if answer := exchange(a, message(t, typePushPull, fields{"Nodes": 1}, peer("b", wholeVersions))); len(answer) == 0 {
		t.Fatal("a sound stream got no answer")
	}
	awaitHint(t, "a,b", a)
}

func TestABadAnswerFailsAJoin(t *testing.T) {
	for name, stream := range badStreams(t) {
		c := newCluster(t, never, "a", "b")
		c.connect("b").Handle(transport.ServiceGossip, &transport.Handler{Stream: func(_ log.Member, conn net.Conn) {
			_, _ = conn.Write(stream) // the node may hang up early
			_, _ = io.Copy(io.Discard, conn)
		}})
		a := c.start("a", 0)
		if _, err := a.list.Join([]string{"b/" + placeholder.String()}); err == nil || a.latest() != "a" {
			t.Errorf("%s: the join gave %v and the hint %q", name, err, a.latest())
		}
	}
}

func TestABadPacketIsDroppedAndTheNodeGoesOn(t *testing.T) {
	a := newCluster(t, never, "a", "b", "c").start("a", 0)
	alive := message(t, typeAlive, peer("b", wholeVersions))
	// memberlist takes the newest message first, so the sound one is handled last.
	last := message(t, typeAlive, peer("c", wholeVersions))
	for _, packet := range [][]byte{
		compressed(t, alive),
		compound(compressed(t, alive)),
		compound(compound(compressed(t, alive))),
		compound(last, message(t, typeAlive, peer("b", wholeVersions[:1])), message(t, typeAlive, peer("b", wholeVersions[:5]))),
	} {
		a.handler.Packet(log.Member{}, packet)
	}
	awaitHint(t, "a,c", a)
}

func FuzzScreen(f *testing.F) {
	f.Add(compound([]byte{typePing}, compressed(f, nil)))
	f.Add(message(f, typePushPull, fields{"Nodes": 1, "UserStateLen": 1}, peer("b", wholeVersions), fields{}))
	f.Fuzz(func(t *testing.T, data []byte) {
		admissible(data) // must not panic
		r := bytes.NewReader(data)
		if checkState(r) == nil && checkState(bytes.NewReader(data[:len(data)-r.Len()-1])) == nil {
			t.Fatalf("%x was read beyond the end of its message", data)
		}
	})
}
