package storage

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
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
	dst = append(dst, contents...)
	return binary.BigEndian.AppendUint32(dst, checksum(key, dst[len(dst)-len(contents):]))
}

// unseal returns a record's contents, which alias stored.
func unseal(key, stored []byte) ([]byte, error) { return owner(0).unseal(key, stored) }

// owner is the number of a host's group, or zero. It is mixed into the checksums
// of the group's records, so that they are not valid in any other group.
type owner uint64

// claim changes a record that seal has just made into one of o's.
func (o owner) claim(stored []byte) []byte {
	binary.BigEndian.PutUint32(stored[len(stored)-checksumSize:], sumOf(stored)^uint32(o))
	return stored
}

func (o owner) unseal(key, stored []byte) ([]byte, error) {
	n := len(stored) - checksumSize
	switch {
	case stored == nil:
		return nil, fmt.Errorf("%w: it is missing", ErrDamaged)
	case n < 0 || binary.BigEndian.Uint32(stored[n:])^uint32(o) != checksum(key, stored[:n]):
		return nil, fmt.Errorf("%w: its checksum is wrong", ErrDamaged)
	}
	return stored[:n], nil
}

// sumOf returns the checksum that a record's stored form ends in.
func sumOf(stored []byte) uint32 { return binary.BigEndian.Uint32(stored[len(stored)-checksumSize:]) }
