package execute

import (
	"bytes"
	"testing"
)

func TestCopiesShareNoBytesAndFewAllocations(t *testing.T) {
	var free cloner
	var want, copies [][]byte
	for size := range 1 << 10 {
		want = append(want, bytes.Repeat([]byte{byte(size)}, size))
		copies = append(copies, free.clone(want[size]))
	}
	all := append([][]byte(nil), want...)
	free.cloneAll(all[:8])
	free.cloneAll(all[8:9])
	free.cloneAll(all[9:])
	for _, list := range [][][]byte{copies, all} {
		for i, b := range list {
			if !bytes.Equal(b, want[i]) {
				t.Fatalf("copy %d was changed through another", i)
			}
			clear(b[:cap(b)])
		}
	}
	if free.clone(nil) != nil || free.clone([]byte{}) == nil {
		t.Error("a nil result and an empty one have been mixed up")
	}
	if got := testing.AllocsPerRun(10, func() {
		for range 256 {
			free.clone(want[8])
		}
	}); got != 1 {
		t.Errorf("256 small results took %v allocations", got)
	}
}
