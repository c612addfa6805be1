package storage

import (
	"encoding/binary"
	"fmt"
)

// Every file begins with a preamble, whose form is the same in all versions:
// 8 bytes of magic, the version, and a checksum. The checksum keeps a flipped
// bit from passing for a newer version.
const preambleSize = 8 + 4 + checksumSize

func appendPreamble(dst []byte, magic string) []byte {
	return append(dst, preamble(magic, firstVersion)...)
}

func preamble(magic string, version uint32) []byte {
	return seal(nil, nil, binary.BigEndian.AppendUint32([]byte(magic), version))
}

// checkPreamble checks the start of data.
func checkPreamble(data []byte, magic string) error {
	if len(data) < preambleSize || string(data[:len(magic)]) != magic {
		return fmt.Errorf("%w: it does not begin with %q", ErrDamaged, magic)
	}
	contents, err := unseal(nil, data[:preambleSize])
	if err != nil {
		return fmt.Errorf("the format version: %w", err)
	}
	version, known := binary.BigEndian.Uint32(contents[len(magic):]), uint32(formatVersion)
	if version > sharedVersion {
		known = sharedVersion
	}
	if version > known {
		return fmt.Errorf("%w: it has version %d, and this release reads up to %d", ErrNewerFormat, version, known)
	}
	return nil
}
