package typed

import (
	"errors"
	"fmt"
	"math"
	"sync"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// msgpackCodec is the default Codec. Its options are part of the stored format.
type msgpackCodec struct{}

var handle = func() *msgpack.MsgpackHandle {
	h := &msgpack.MsgpackHandle{WriteExt: true}
	h.Canonical = true
	h.CheckCircularRef = true
	h.MaxDepth = 256
	// With a lower limit, large values are copied again and again as they grow.
	// wellFormed sees to it that the bytes which a length announces are there.
	h.MaxInitLen = math.MaxInt32
	return h
}()

var (
	encoders = sync.Pool{New: func() any { return msgpack.NewEncoderBytes(new([]byte), handle) }}
	decoders = sync.Pool{New: func() any { return msgpack.NewDecoderBytes(nil, handle) }}
)

// Marshal implements Codec.
func (msgpackCodec) Marshal(v any) ([]byte, error) {
	e, data := encoders.Get().(*msgpack.Encoder), make([]byte, 0, 64)
	e.ResetBytes(&data)
	if err := e.Encode(v); err != nil {
		return nil, err
	}
	encoders.Put(e)
	return data, nil
}

// Unmarshal implements Codec.
func (msgpackCodec) Unmarshal(data []byte, v any) error {
	if err := wellFormed(data); err != nil {
		return err
	}
	d := decoders.Get().(*msgpack.Decoder)
	d.ResetBytes(data)
	if err := d.Decode(v); err != nil {
		return err
	}
	decoders.Put(d)
	return nil
}

var errShort = errors.New("the msgpack value is cut short")

// wellFormed checks that data is exactly one value. It keeps from the decoder
// the two things on which that would end the process, on every replica and at
// every start: a length beyond the data, and a chain of empty extensions, into
// which it recurses without limit.
func wellFormed(data []byte) error {
	for pending := uint64(1); pending > 0; pending-- {
		if pending > uint64(len(data)) {
			return errShort
		}
		f := formOf(data[0])
		if len(data) <= f.width {
			return errShort
		}
		for _, b := range data[1 : 1+f.width] {
			f.length = f.length<<8 | uint64(b)
		}
		if f.extension && f.length == 0 {
			return errors.New("a msgpack extension is empty")
		}
		data = data[1+f.width:]
		switch {
		case f.values > 0:
			pending += f.values * f.length
			continue
		case f.extension:
			f.length++ // its type
		}
		if f.length > uint64(len(data)) {
			return errShort
		}
		data = data[f.length:]
	}
	if len(data) > 0 {
		return fmt.Errorf("%d bytes follow the msgpack value", len(data))
	}
	return nil
}

// form is what the first byte of a value says of the rest.
type form struct {
	length    uint64 // if the first byte gives it
	width     int    // or else, in how many bytes it follows
	values    uint64 // for each unit of length, or zero if that counts bytes
	extension bool
}

func formOf(b byte) form {
	switch {
	case b >= 0x80 && b <= 0x8f: // fixmap
		return form{length: uint64(b & 0x0f), values: 2}
	case b >= 0x90 && b <= 0x9f: // fixarray
		return form{length: uint64(b & 0x0f), values: 1}
	case b >= 0xa0 && b <= 0xbf: // fixstr
		return form{length: uint64(b & 0x1f)}
	case b >= 0xc4 && b <= 0xc6: // bin
		return form{width: 1 << (b - 0xc4)}
	case b >= 0xc7 && b <= 0xc9: // ext
		return form{width: 1 << (b - 0xc7), extension: true}
	case b >= 0xca && b <= 0xd3: // float, uint, int
		return form{length: 1 << (b & 3)}
	case b >= 0xd4 && b <= 0xd8: // fixext
		return form{length: 1 << (b - 0xd4), extension: true}
	case b >= 0xd9 && b <= 0xdb: // str
		return form{width: 1 << (b - 0xd9)}
	case b >= 0xdc && b <= 0xdd: // array
		return form{width: 2 << (b - 0xdc), values: 1}
	case b >= 0xde && b <= 0xdf: // map
		return form{width: 2 << (b - 0xde), values: 2}
	default: // fixint, nil, bool
		return form{}
	}
}
