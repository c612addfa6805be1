package typed

import (
	"errors"
	"fmt"
)

const nilByte = 0xc0

var errShort = errors.New("the msgpack value is cut short")

// wellFormed checks that data is exactly one value. It keeps from the decoder
// the two things on which that would end the process, on every replica and at
// every start: a length beyond the data, and a chain of empty extensions, into
// which it recurses without limit.
func wellFormed(data []byte) error {
	rest, err := skip(data)
	if len(rest) > 0 {
		return fmt.Errorf("%d bytes follow the msgpack value", len(rest))
	}
	return err
}

// skip returns what follows the first value in data.
func skip(data []byte) ([]byte, error) {
	for pending := uint64(1); pending > 0; pending-- {
		if pending > uint64(len(data)) {
			return nil, errShort
		}
		f, rest, err := header(data)
		switch {
		case err != nil:
			return nil, err
		case f.values > 0:
			pending, data = pending+f.values*f.length, rest
			continue
		case f.extension && f.length == 0:
			return nil, errors.New("a msgpack extension is empty")
		case f.extension:
			f.length++ // its type
		}
		if f.length > uint64(len(rest)) {
			return nil, errShort
		}
		data = rest[f.length:]
	}
	return data, nil
}

// tooDeep reports whether a well-formed value nests maps and arrays further than go-msgpack decodes.
func tooDeep(data []byte) bool {
	if len(data) <= maxDepth {
		return false
	}
	left := make([]uint64, 0, 16) // how many values each open map or array still lacks
	for len(data) > 0 && len(left) < maxDepth {
		if len(left) > 0 {
			left[len(left)-1]--
		}
		if f, rest, _ := header(data); f.values > 0 && f.length > 0 {
			left, data = append(left, f.values*f.length), rest
			continue
		}
		data, _ = skip(data)
		for len(left) > 0 && left[len(left)-1] == 0 {
			left = left[:len(left)-1]
		}
	}
	return len(data) > 0
}

// header reads a value's first byte and its length. Data must not be empty.
func header(data []byte) (f form, rest []byte, err error) {
	if f = formOf(data[0]); len(data) <= f.width {
		return f, nil, errShort
	}
	for _, b := range data[1 : 1+f.width] {
		f.length = f.length<<8 | uint64(b)
	}
	return f, data[1+f.width:], nil
}

// form is what the first byte of a value says of the rest.
type form struct {
	length    uint64 // if the first byte gives it
	width     int    // or else, in how many bytes it follows
	values    uint64 // for each unit of length, or zero if that counts bytes
	extension bool
	text      bool // a string, or bytes
}

func formOf(b byte) form {
	switch {
	case b >= 0x80 && b <= 0x8f: // fixmap
		return form{length: uint64(b & 0x0f), values: 2}
	case b >= 0x90 && b <= 0x9f: // fixarray
		return form{length: uint64(b & 0x0f), values: 1}
	case b >= 0xa0 && b <= 0xbf: // fixstr
		return form{length: uint64(b & 0x1f), text: true}
	case b >= 0xc4 && b <= 0xc6: // bin
		return form{width: 1 << (b - 0xc4), text: true}
	case b >= 0xc7 && b <= 0xc9: // ext
		return form{width: 1 << (b - 0xc7), extension: true}
	case b >= 0xca && b <= 0xd3: // float, uint, int
		return form{length: 1 << (b & 3)}
	case b >= 0xd4 && b <= 0xd8: // fixext
		return form{length: 1 << (b - 0xd4), extension: true}
	case b >= 0xd9 && b <= 0xdb: // str
		return form{width: 1 << (b - 0xd9), text: true}
	case b >= 0xdc && b <= 0xdd: // array
		return form{width: 2 << (b - 0xdc), values: 1}
	case b >= 0xde && b <= 0xdf: // map
		return form{width: 2 << (b - 0xde), values: 2}
	default: // fixint, nil, bool
		return form{}
	}
}
