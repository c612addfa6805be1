package typed

import (
	"bytes"
	"reflect"
	"slices"
	"time"
)

// written reports whether the encoder writes more than nil for field f of s, whose value is v.
func written(s *shape, f *field, v reflect.Value) bool {
	if !v.IsValid() || writesNil(f.shape, v) {
		return false
	}
	return !omitted(f, v) || (s.toArray && scalar(f.t))
}

// omitted reports whether the option omitempty leaves out field f, whose value is v.
func omitted(f *field, v reflect.Value) bool {
	switch kind := v.Kind(); {
	case !f.omitEmpty:
		return false
	case kind == reflect.Array, kind == reflect.Map, kind == reflect.Slice:
		return v.Len() == 0
	case kind != reflect.Struct:
		return v.IsZero()
	case v.CanAddr() && implements[isZeroer](f.t), f.t.Implements(reflect.TypeFor[isZeroer]()):
		return pointerTo(v).(isZeroer).IsZero()
	default:
		return f.t.Comparable() && v.Equal(reflect.Zero(f.t))
	}
}

// writesNil reports whether v is encoded as nil. It must not contain itself.
func writesNil(s *shape, v reflect.Value) bool {
	switch kind := v.Kind(); {
	case !s.mayWriteNil():
		return false
	case s.coder == asTime:
		return v.Interface().(time.Time).IsZero()
	case s.coder != byKind:
		data, _ := marshal(pointerTo(v)) // the encoder reports the error later
		return bytes.Equal(data, []byte{nilByte})
	case v.IsZero():
		return true
	case kind == reflect.Pointer:
		return writesNil(s.elem, v.Elem())
	case kind == reflect.Interface:
		return writesNil(shapeOf(v.Elem().Type()), v.Elem())
	default:
		return false
	}
}

// alike reports whether two values have the same encoding, or are both blank.
func alike(a, b reflect.Value) bool {
	if blank(a) || blank(b) {
		return blank(a) && blank(b)
	}
	return sameEncoding(a, b)
}

func sameEncoding(a, b reflect.Value) bool {
	x, errX := marshal(pointerTo(a))
	y, errY := marshal(pointerTo(b))
	return errX == nil && errY == nil && bytes.Equal(x, y)
}

// roundTrip returns v as it would arrive in a variable of type t.
func roundTrip(v reflect.Value, t reflect.Type) (reflect.Value, error) {
	got := reflect.New(t)
	data, err := marshal(pointerTo(v))
	if err == nil {
		err = msgpackCodec{}.Unmarshal(data, got.Interface())
	}
	return got.Elem(), err
}

// pointerTo returns a pointer to v, or to a copy if v has no address.
func pointerTo(v reflect.Value) any {
	if v.CanAddr() {
		return v.Addr().Interface()
	}
	p := reflect.New(v.Type())
	p.Elem().Set(v)
	return p.Interface()
}

// sameBytes reports whether a and b have the same bytes in any order. An encoding
// method that ranges over a map gives another order each time.
func sameBytes(a, b []byte) bool {
	return bytes.Equal(a, b) || (len(a) == len(b) && bytes.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b))))
}
