package bridge

import (
	"runtime"
	"testing"
	"weak"

	"github.com/heardof/heardof/log"
)

func TestADeliveryStaysAsItWas(t *testing.T) {
	var d Deliveries
	var kept [][]log.Message
	for i := range 100 {
		list := make([]log.Message, i%7)
		for j := range list {
			list[j] = log.Message{Kind: log.KindRound, Slot: uint64(i)}
		}
		kept = append(kept, d.Clone(list))
		clear(list)
	}
	for i, list := range kept {
		if len(list) != i%7 || cap(list) != len(list) {
			t.Fatalf("delivery %d has length %d and capacity %d", i, len(list), cap(list))
		}
		for _, m := range list {
			if m.Slot != uint64(i) {
				t.Fatalf("delivery %d holds a message of %d", i, m.Slot)
			}
		}
	}
}

func TestAnIdleConnectionKeepsNoLargeBatch(t *testing.T) {
	var d Deliveries
	data := make([]byte, maxSharedBytes+1)
	batch := weak.Make(&data[0])
	d.Clone([]log.Message{{Kind: log.KindRound}, {Kind: log.KindBatch, Data: data}})
	runtime.GC()
	if batch.Value() != nil {
		t.Error("the batch is still in memory")
	}
	runtime.KeepAlive(&d)
}
