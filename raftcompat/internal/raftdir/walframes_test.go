package raftdir

import (
	"encoding/binary"
	"hash/crc32"
	"testing"
)

// The tests with real stores are in ../importtest.

func FuzzSegment(f *testing.F) {
	seed := append(make([]byte, segmentHeader), frameEntry, 0, 0, 0, 6, 0, 0, 0, 1, 1, 0, 1, 'x', 0, 0, 0)
	f.Add(binary.LittleEndian.AppendUint32(append(seed, frameCommit, 0, 0, 0), crc32.Checksum(seed, castagnoli)))
	f.Fuzz(func(t *testing.T, data []byte) {
		decodeEntry(data) // must not panic
		entries, rest := wholeWrites(data)
		holdsWrite(rest) // likewise
		if again, none := wholeWrites(data[:len(data)-len(rest)]); len(again) != len(entries) || len(none) > 0 {
			t.Fatalf("%d entries become %d when what follows them is cut off", len(entries), len(again))
		}
	})
}
