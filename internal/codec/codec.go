// Package codec is the project's one msgpack configuration.
//
// Structs travel as arrays, so a field's position is part of the format: add
// fields at the end and never remove or reorder one. The decoder has no limit
// on total size; callers bound their input and keep bulk bytes outside it.
//
// No type that is decoded here may hold a map of structs: go-msgpack decodes all
// entries into one variable, so that they share memory. Use a slice.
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

// Of encodes and decodes values of one type without moving each to the heap.
// The zero Of is ready, and is safe for concurrent use.
type Of[T any] struct{ places sync.Pool }

func (o *Of[T]) place() *T {
	if p, ok := o.places.Get().(*T); ok {
		return p
	}
	return new(T)
}

func (o *Of[T]) release(p *T) {
	var zero T
	*p = zero
	o.places.Put(p)
}

// Encode returns the encoding of v.
func (o *Of[T]) Encode(v T) []byte {
	p := o.place()
	defer o.release(p)
	*p = v
	return Append(nil, p)
}

// Decode is the package's Decode.
func (o *Of[T]) Decode(data []byte) (T, error) {
	p := o.place()
	defer o.release(p)
	err := DecodeInto(data, p)
	return *p, err
}
