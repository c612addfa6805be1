package codec

import (
	"reflect"
	"sync/atomic"
	"unsafe"
)

// Of encodes and decodes values of one type, with the same results as [Append] and
// [DecodeInto]. It follows a plan that is drawn up once from the type, and so covers a
// new field by itself. Whatever the plan does not expect goes to go-msgpack: a kind of
// field that it lacks, a message of another release, and all malformed input.
//
// It moves no value to the heap. The zero Of is ready, and is safe for concurrent use.
type Of[T any] struct{ known atomic.Pointer[plan] }

func (o *Of[T]) plan() *plan {
	p := o.known.Load()
	if p == nil {
		p = planOf(reflect.TypeFor[T]())
		o.known.Store(p)
	}
	return p
}

// Append is the package's Append.
func (o *Of[T]) Append(dst []byte, v *T) []byte {
	if encoded, ok := o.plan().encode(dst, unsafe.Pointer(v)); ok {
		return encoded
	}
	escaping := *v
	return Append(dst, &escaping)
}

// Encode returns the encoding of *v. A short one is cut from a [Slab] that all callers share,
// so it suits bytes that are not kept for long.
func (o *Of[T]) Encode(v *T) []byte {
	d := desks.Get()
	defer desks.Put(d)
	d.draft = o.Append(d.draft[:0], v)
	return d.slab.Clone(d.draft)
}

var desks Pool[struct {
	draft []byte
	slab  Slab
}]

// Decode is the package's Decode.
func (o *Of[T]) Decode(data []byte) (v T, err error) {
	err = o.DecodeInto(data, &v, nil)
	return v, err
}

// DecodeInto is the package's DecodeInto. It takes the memory for fields of type []byte
// from slab, which may be nil.
func (o *Of[T]) DecodeInto(data []byte, v *T, slab *Slab) (err error) {
	if n, ok := o.plan().decode(data, 0, unsafe.Pointer(v), slab); !ok || n != len(data) {
		*v, err = Decode[T](data)
	}
	return err
}
