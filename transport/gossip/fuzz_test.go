package gossip

import (
	"bytes"
	"math"
	"testing"
)

func FuzzMeta(f *testing.F) {
	f.Add([]byte(encodeMeta(-3)))
	f.Add([]byte("\x02later version"))
	f.Add([]byte{metaVersion})
	f.Fuzz(func(t *testing.T, data []byte) {
		priority := meta(data).priority()
		if priority == math.MinInt64 || int64(int(priority)) != priority {
			return
		}
		if data[0] < metaVersion || !bytes.Equal(encodeMeta(int(priority))[1:], data[1:metaSize]) {
			t.Fatalf("%x has the priority %d", data, priority)
		}
	})
}

func FuzzPings(f *testing.F) {
	f.Add([]byte("\x0csum!\x07\x02\x00\x09\x00\x01\x00\x81\xa5SeqNo\x2a\x03"))
	f.Add([]byte("\x07\xff\x00"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		var p pings
		p.observe(packet)
		if acks := p.acks(); len(acks) > 1 || len(acks) == 1 && acks[0][0] != typeAck {
			t.Fatalf("%x is answered by %x", packet, acks)
		}
	})
}
