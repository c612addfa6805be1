package ledger

import (
	"bytes"
	"slices"
	"testing"

	"github.com/heardof/heardof/log/internal/members"
)

var fuzzFounding = members.Founding{Founders: []members.Member{{ID: "a", Incarnation: 1}, {ID: "b", Incarnation: 2}}, Algorithm: "lastvoting"}

// A batch that passes for well formed is applied, so it must hold no surprise.
func FuzzBatch(f *testing.F) {
	change := members.Without(members.First(fuzzFounding), "b")
	commands := Pack(ID{1, 1, 1}, []Command{{Data: []byte("x")}, {Key: Key{1}, Data: []byte("yz")}, {}})
	f.Add([]byte(commands))
	f.Add([]byte(slices.Concat(commands, PackChange(ID{2, 1, 1}, change))))
	f.Fuzz(func(t *testing.T, batch []byte) {
		if !WellFormed(batch) {
			return
		}
		var l Ledger
		l.Found(fuzzFounding)
		c, yielded := l.Enter(1, batch, func(ID) uint64 { return 0 }), uint64(0)
		for _, b := range c.Bundles {
			for index, cmd := range b.Commands() {
				if yielded++; index != yielded || !bytes.Contains(batch, cmd.Data) {
					t.Fatalf("command %d has the index %d and the bytes %x", yielded, index, cmd.Data)
				}
			}
		}
		if err := new(Ledger).Restore(l.Encode()); err != nil || yielded != l.Index() {
			t.Fatalf("%d commands brought the ledger to %+v: %v", yielded, l, err)
		}
	})
}

func FuzzLedger(f *testing.F) {
	var l Ledger
	f.Add(l.Encode())
	l.Found(fuzzFounding)
	l.state.change(1, members.Without(l.Latest(), "a"))
	f.Add(l.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		var l Ledger
		if l.Restore(data) != nil {
			return
		}
		if l.Found(fuzzFounding); !members.Valid(l.Latest()) {
			t.Fatalf("it accepted %+v", l)
		}
	})
}
