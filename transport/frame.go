package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// A frame is a header, a head (msgpack) and data (raw bytes). The header is
// four big-endian uint32s:
//
//	length of head | length of data | CRC-32C of head and data | CRC-32C of those 12 bytes
//
// It has a checksum of its own so that a damaged length allocates nothing.
//
// On a standing lane the head is a log.Message. A frame with no head is a
// notice, whose data is the sender's cluster ID.
const headerSize = 16

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// errBadFrame marks bytes that no correct peer sends.
var errBadFrame = errors.New("bad frame")

type header struct {
	head, data int
	sum        uint32
}

func checksum(head, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, data)
}

// beginFrame appends room for a header.
func beginFrame(dst []byte) []byte { return append(dst, make([]byte, headerSize)...) }

// sealFrame fills in the header of frame, which ends with its head.
func sealFrame(frame, data []byte) {
	head := frame[headerSize:]
	binary.BigEndian.PutUint32(frame, uint32(len(head)))
	binary.BigEndian.PutUint32(frame[4:], uint32(len(data)))
	binary.BigEndian.PutUint32(frame[8:], checksum(head, data))
	binary.BigEndian.PutUint32(frame[12:], checksum(frame[:12], nil))
}

// parseHeader returns lengths that are intact and within the limits.
func parseHeader(b []byte, headLimit, dataLimit int) (header, error) {
	if checksum(b[:12], nil) != binary.BigEndian.Uint32(b[12:]) {
		return header{}, fmt.Errorf("%w: the header fails its checksum", errBadFrame)
	}
	head, data := binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	if head > uint32(headLimit) || data > uint32(dataLimit) {
		return header{}, fmt.Errorf("%w: %d bytes of head and %d of data, where the limits are %d and %d",
			errBadFrame, head, data, headLimit, dataLimit)
	}
	return header{head: int(head), data: int(data), sum: binary.BigEndian.Uint32(b[8:])}, nil
}

func (h header) verify(head, data []byte) error {
	if checksum(head, data) != h.sum {
		return fmt.Errorf("%w: the content fails its checksum", errBadFrame)
	}
	return nil
}
