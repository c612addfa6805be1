// Package codec is the project's one msgpack configuration.
//
// Structs travel as arrays, so a field's position is part of the format: add
// fields at the end and never remove or reorder one. The decoder has no limit
// on total size; callers bound their input and keep bulk bytes outside it.
//
// No type that is decoded here may hold a map of structs: go-msgpack decodes all
// entries into one variable, so that they share memory. Use a slice.
//
// go-msgpack defines the format. [Of] is a faster way to the same bytes, for the
// types that every slot pays for.
package codec

import (
	"fmt"
	"sync"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

var handle = func() *msgpack.MsgpackHandle {
	h := &msgpack.MsgpackHandle{WriteExt: true}
	h.StructToArray = true
	h.MaxInitLen = 1024
	h.MaxDepth = 32
	return h
}()

type encoder struct {
	enc *msgpack.Encoder
	buf []byte
}

var (
	encoders = sync.Pool{New: func() any { return &encoder{enc: msgpack.NewEncoderBytes(new([]byte), handle)} }}
	decoders = sync.Pool{New: func() any { return msgpack.NewDecoderBytes(nil, handle) }}
)

// Append appends the encoding of *v to dst. T must be plain data: it panics on
// a type that msgpack cannot represent, which is a bug in the caller.
func Append[T any](dst []byte, v *T) []byte {
	e := encoders.Get().(*encoder)
	e.buf = e.buf[:0]
	e.enc.ResetBytes(&e.buf)
	e.enc.MustEncode(v)
	dst = append(dst, e.buf...)
	encoders.Put(e)
	return dst
}

// Decode reads one value that fills data exactly. The result does not alias data.
func Decode[T any](data []byte) (T, error) {
	var v T
	err := DecodeInto(data, &v)
	return v, err
}

// DecodeInto is Decode for a value that already has a place, which saves an
// allocation. *v must be zero, or it would keep the fields that data lacks.
func DecodeInto[T any](data []byte, v *T) error {
	if len(data) == 0 {
		return fmt.Errorf("decode %T: no data", *v)
	}
	d := decoders.Get().(*msgpack.Decoder)
	d.ResetBytes(data)
	if err := d.Decode(v); err != nil {
		return fmt.Errorf("decode %T: %w", *v, err)
	}
	rest := len(data) - d.NumBytesRead()
	decoders.Put(d)
	if rest != 0 {
		return fmt.Errorf("decode %T: %d bytes left over", *v, rest)
	}
	return nil
}
