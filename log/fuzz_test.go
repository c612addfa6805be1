package log

import (
	"bytes"
	"slices"
	"testing"
)

var fuzzFounding = Founding{Founders: []Member{{"a", 1}, {"b", 2}}, Algorithm: "lastvoting"}

// A batch that passes for well formed is applied, so it must hold no surprise.
func FuzzBatch(f *testing.F) {
	first := fuzzFounding.configuration()
	change := first.without("b")
	commands := newBundle(bundleID{1, 1, 1}, []Command{{Data: []byte("x")}, {Key: Key{1}, Data: []byte("yz")}, {}})
	f.Add([]byte(commands))
	f.Add([]byte(slices.Concat(commands, newChange(bundleID{2, 1, 1}, &change))))
	f.Fuzz(func(t *testing.T, batch []byte) {
		if !wellFormed(batch) {
			return
		}
		r := &Replica{}
		r.ledger.found(&fuzzFounding)
		c, yielded := r.enter(batch), uint64(0)
		for _, b := range c.Bundles {
			for index, cmd := range b.Commands() {
				if yielded++; index != yielded || !bytes.Contains(batch, cmd.Data) {
					t.Fatalf("command %d has the index %d and the bytes %x", yielded, index, cmd.Data)
				}
			}
		}
		if _, err := decodeLedger(r.ledger.encode()); err != nil || yielded != r.ledger.Index {
			t.Fatalf("%d commands brought the ledger to %+v: %v", yielded, r.ledger, err)
		}
	})
}

func FuzzLedger(f *testing.F) {
	var l ledger
	f.Add(l.encode())
	l.found(&fuzzFounding)
	l.change(1, l.Latest.without("a"))
	f.Add(l.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := decodeLedger(data)
		if err != nil {
			return
		}
		if l.found(&fuzzFounding); !l.Latest.valid() {
			t.Fatalf("it accepted %+v", l)
		}
	})
}
