package codec

import (
	"encoding"
	"reflect"
	"slices"
	"sync"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// plan lists the msgpack items of one type in their order, with nested structs laid flat.
//
// Invariant: a step's kind and offset are those of a field of the planned type. It holds
// because both come from package reflect, here and nowhere else. Encoding and decoding
// rely on it when they reach the field through an unsafe pointer.
type plan struct {
	steps []step
	typ   reflect.Type
}

type step struct {
	kind   kind
	offset uintptr // of the field, from the start of the planned value
	count  uint64  // a struct's fields, or the bytes of an array
	elem   *plan   // of what a pointer or a slice refers to
	typ    reflect.Type
}

type kind uint8

const (
	unusual kind = iota // left to go-msgpack, with the whole value
	isStruct
	isBool
	isUint8
	isUint16
	isUint32
	isUint64
	isString
	isBytes
	isVerbatim
	isPointer
	isSlice
)

var scalars = map[reflect.Kind]kind{
	reflect.Bool: isBool, reflect.String: isString,
	reflect.Uint8: isUint8, reflect.Uint16: isUint16, reflect.Uint32: isUint32, reflect.Uint64: isUint64,
}

// customs are the ways in which a type can have go-msgpack treat it differently.
var customs = []reflect.Type{
	reflect.TypeFor[encoding.BinaryMarshaler](), reflect.TypeFor[encoding.BinaryUnmarshaler](),
	reflect.TypeFor[msgpack.Selfer](), reflect.TypeFor[msgpack.MissingFielder](), reflect.TypeFor[msgpack.MapBySlice](),
}

// maxNesting is well within the decoder's MaxDepth. It also ends the plan of a recursive type.
const maxNesting = 8

var plans, verbatim sync.Map // by reflect.Type

// Verbatim declares that the MarshalBinary and UnmarshalBinary of T only copy its bytes.
// Call it from an init function of T's package.
func Verbatim[T ~[32]byte]() { verbatim.Store(reflect.TypeFor[T](), true) }

func planOf(t reflect.Type) *plan {
	p, ok := plans.Load(t)
	if !ok {
		p, _ = plans.LoadOrStore(t, newPlan(t, 0))
	}
	return p.(*plan)
}

func newPlan(t reflect.Type, depth int) *plan {
	p := &plan{typ: t}
	p.add(t, 0, depth)
	return p
}

// add appends the steps for a value of type t that lies at an offset.
func (p *plan) add(t reflect.Type, offset uintptr, depth int) {
	s := step{offset: offset, typ: t}
	var fields []reflect.StructField
	switch _, copied := verbatim.Load(t); {
	case copied:
		s.kind, s.count = isVerbatim, uint64(t.Len())
	case depth > maxNesting || slices.ContainsFunc(customs, reflect.PointerTo(t).Implements):
	case t == reflect.TypeFor[[]byte]():
		s.kind = isBytes
	case t.Kind() == reflect.Array && t.Elem() == reflect.TypeFor[byte]() && 0 < t.Len() && t.Len() <= maxLength:
		s.kind, s.count = isVerbatim, uint64(t.Len())
	case t.Kind() == reflect.Struct:
		if fields = fieldsOf(t); len(fields) > 0 {
			s.kind, s.count = isStruct, uint64(len(fields))
		}
	case t.Kind() == reflect.Pointer && t.Elem().Kind() == reflect.Struct:
		s.kind, s.elem = isPointer, newPlan(t.Elem(), depth+1)
	case t.Kind() == reflect.Slice && t.Elem().Kind() != reflect.Uint8:
		s.kind, s.elem = isSlice, newPlan(t.Elem(), depth+1)
	default:
		s.kind = scalars[t.Kind()]
	}
	p.steps = append(p.steps, s)
	for _, f := range fields {
		p.add(f.Type, offset+f.Offset, depth+1)
	}
}

// fieldsOf returns the fields that are encoded, or none if any is subject to a special rule.
func fieldsOf(t reflect.Type) (fields []reflect.StructField) {
	for i := range t.NumField() {
		switch f := t.Field(i); {
		case !f.IsExported() || f.Anonymous || (f.Tag != "" && f.Tag != `codec:"-"`):
			return nil
		case f.Tag == "":
			fields = append(fields, f)
		}
	}
	return fields
}
