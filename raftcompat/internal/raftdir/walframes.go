package raftdir

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

// A segment of raft-wal is a header, frames, and then zeros. A frame begins at a
// multiple of eight bytes with its type and its length, both little-endian in four
// bytes. Each write ends in a commit frame, which has in place of a length the CRC
// of all since the last one, or since the start of the file.
const (
	segmentMagic  = 0x58eb6b0d
	segmentHeader = 32
	frameHeader   = 8

	frameEntry  = 1
	frameIndex  = 2
	frameCommit = 3
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (s *segment) heads(data []byte) bool {
	var header []byte
	for _, field := range []uint64{segmentMagic, s.BaseIndex, s.ID, s.Codec} {
		header = binary.LittleEndian.AppendUint64(header, field)
	}
	return bytes.HasPrefix(data, header)
}

func frameAt(data []byte, offset int) (kind, value uint32) {
	return binary.LittleEndian.Uint32(data[offset:]), binary.LittleEndian.Uint32(data[offset+4:])
}

// wholeWrites returns a segment's entries up to the first write that is not whole,
// and the bytes from there on.
func wholeWrites(data []byte) (entries [][]byte, rest []byte) {
	whole, start := 0, 0
	for at := segmentHeader; at+frameHeader <= len(data); {
		kind, value := frameAt(data, at)
		body := at + frameHeader
		if kind == frameCommit && value == crc32.Checksum(data[start:at], castagnoli) {
			whole, start, at = len(entries), body, body
			continue
		}
		if (kind != frameEntry && kind != frameIndex) || uint64(value) > uint64(len(data)-body) {
			break
		}
		end := body + int(value)
		if kind == frameEntry {
			entries = append(entries, data[body:end:end])
		}
		at = (end + frameHeader - 1) / frameHeader * frameHeader
	}
	return entries[:whole], data[start:]
}

// holdsWrite reports whether a whole write follows a broken one. Then no crash broke
// it: raft-wal syncs each write before it begins the next.
func holdsWrite(rest []byte) bool {
	start := -1
	for at := 0; at+frameHeader <= len(rest); at += frameHeader {
		if kind, value := frameAt(rest, at); kind == frameCommit {
			if start >= 0 && start < at && value == crc32.Checksum(rest[start:at], castagnoli) {
				return true
			}
			start = at + frameHeader
		}
	}
	return false
}

func allZero(b []byte) bool { return bytes.Count(b, []byte{0}) == len(b) }

// decodeEntry reads index, term and type as uvarints, Data and Extensions each after
// its length, and then AppendedAt. The log shares b's memory.
func decodeEntry(b []byte) (l *raft.Log, ok bool) {
	ok = true
	number := func() uint64 {
		v, n := binary.Uvarint(b)
		ok, b = ok && n > 0, b[max(n, 0):]
		return v
	}
	field := func() (f []byte) {
		n := number()
		if ok = ok && n <= uint64(len(b)); ok {
			f, b = b[:n:n], b[n:]
		}
		return f
	}
	l = &raft.Log{Index: number(), Term: number(), Type: raft.LogType(min(number(), 255)), Data: field(), Extensions: field()}
	return l, ok && l.AppendedAt.UnmarshalBinary(b) == nil
}
