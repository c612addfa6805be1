package storage

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/heardof/heardof/rounds"
)

// bbolt checks only its meta pages, so every value here ends in a CRC-32C of
// its key and its contents. Covering the key catches a record that is intact
// but in the wrong place.
const checksumSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, contents []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, contents)
}

// seal appends the stored form of a record to dst.
func seal(dst, key, contents []byte) []byte {
	return binary.BigEndian.AppendUint32(append(dst, contents...), checksum(key, contents))
}

// unseal returns a record's contents, which alias stored.
func unseal(key, stored []byte) ([]byte, error) {
	n := len(stored) - checksumSize
	switch {
	case stored == nil:
		return nil, fmt.Errorf("%w: it is missing", ErrDamaged)
	case n < 0 || binary.BigEndian.Uint32(stored[n:]) != checksum(key, stored[:n]):
		return nil, fmt.Errorf("%w: its checksum is wrong", ErrDamaged)
	}
	return stored[:n], nil
}

const (
	slotKeySize  = 8
	batchKeySize = slotKeySize + len(rounds.Value{})
)

func slotKey(slot uint64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, batchKeySize), slot)
}

func batchKey(slot uint64, v rounds.Value) []byte { return append(slotKey(slot), v[:]...) }
