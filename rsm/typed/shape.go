package typed

import (
	"reflect"
	"sync"
	"time"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// shape says how go-msgpack treats a type. The library does not tell, so this
// file and fields.go repeat its rules. The tests with random types hold them
// against the library.
type shape struct {
	t         reflect.Type
	coder     coder
	key, elem *shape
	layout    // of a struct
	// safe says that every value arrives whole, so that none has to be looked at.
	safe bool
	// flat says that decoding overwrites all of a value, and shares no memory with what was there.
	flat bool
	// direct says that go-msgpack can be left to decode the type from any well-formed value; see decoder.
	direct bool
	// reuses says that the type holds a map that go-msgpack may decode wrongly, mostly one entry over another.
	reuses bool
}

// coder is what encodes a type.
type coder uint8

const (
	byKind   coder = iota // go-msgpack, by reflection
	asTime                // go-msgpack, as a timestamp
	asRawExt              // go-msgpack, as an extension
	byBinary              // MarshalBinary
	bySelf                // CodecEncodeSelf
)

func coderOf(t reflect.Type) coder {
	switch {
	case implements[msgpack.Selfer](t):
		return bySelf
	case t == reflect.TypeFor[time.Time]():
		return asTime
	case t == reflect.TypeFor[msgpack.RawExt]():
		return asRawExt
	case implements[binaryCoded](t):
		return byBinary
	default:
		return byKind
	}
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// scalar reports whether t is a boolean, an integer, a float or a string.
func scalar(t reflect.Type) bool {
	return t.Kind() <= reflect.Float64 || t.Kind() == reflect.String
}

var shapes sync.Map // from reflect.Type to *shape

func shapeOf(t reflect.Type) *shape {
	s, ok := shapes.Load(t)
	if !ok {
		s, _ = shapes.LoadOrStore(t, shaper{}.shape(t))
	}
	return s.(*shape)
}

// shaper holds the shapes that have been begun. An unfinished one is not safe,
// which is right: a type that contains itself has values that form a cycle.
type shaper map[reflect.Type]*shape

func (b shaper) shape(t reflect.Type) *shape {
	if s := b[t]; s != nil {
		return s
	}
	s := &shape{t: t, coder: coderOf(t), reuses: walk{}.reuses(t)}
	b[t] = s
	s.direct = scalar(t) || (s.coder != byKind && s.coder != asTime)
	switch kind := t.Kind(); {
	case s.coder == asTime, s.coder == byKind && scalar(t):
		s.safe, s.flat = true, true
	case s.coder == asRawExt:
	case s.coder != byKind:
		s.safe = len(embeddedCoders(t)) == 0 && (s.coder == byBinary || !s.reuses)
	case kind == reflect.Pointer:
		s.elem = b.shape(t.Elem())
		s.safe, s.direct = s.elem.safe && !s.elem.mayWriteNil(), s.elem.direct
	case kind == reflect.Slice, kind == reflect.Array:
		s.elem = b.shape(t.Elem())
		s.safe, s.direct, s.flat = s.elem.safe, s.elem.direct, s.elem.flat && kind == reflect.Array
	case kind == reflect.Map:
		s.key, s.elem = b.shape(t.Key()), b.shape(t.Elem())
		s.safe = s.key.plainKey() && s.elem.safe
	case kind == reflect.Struct:
		s.layout = b.layout(t)
		safe := len(s.hidden)+len(s.pointers)+len(s.clashing) == 0 && !s.open
		flat, direct := safe, safe
		for _, f := range s.fields {
			safe, flat = safe && f.safe && !f.asksIsZero, flat && f.flat && !f.omitEmpty
			direct = direct && f.direct
		}
		s.safe, s.flat, s.direct = safe, flat, direct
	}
	return s
}

// plainKey reports whether distinct map keys of this type always arrive distinct.
func (s *shape) plainKey() bool {
	return s.coder == byKind && scalar(s.t) && s.t.Kind() != reflect.Float32 && s.t.Kind() != reflect.Float64
}

func (s *shape) mayWriteNil() bool {
	return s.coder != byKind || (!scalar(s.t) && s.t.Kind() != reflect.Struct && s.t.Kind() != reflect.Array)
}

// reuses looks for a map whose keys or values go-msgpack takes for immutable,
// and so decodes into one variable, although decoding may keep a part of the old value.
// The methods of a Selfer may also pass its unexported fields to go-msgpack.
func (w walk) reuses(t reflect.Type) bool {
	c := coderOf(t)
	if w[t] || (c != byKind && c != bySelf) {
		return false
	}
	w[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return w.reuses(t.Elem())
	case reflect.Map:
		// A key of these kinds can be nil, which go-msgpack does not expect.
		odd := !scalar(t.Key()) && t.Key().Kind() != reflect.Struct
		return odd || reused(t.Key()) || reused(t.Elem()) || w.reuses(t.Key()) || w.reuses(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); !leftOut(f) && (f.IsExported() || f.Anonymous || c == bySelf) && w.reuses(f.Type) {
				return true
			}
		}
	}
	return false
}

func reused(t reflect.Type) bool {
	if t.Kind() == reflect.Struct {
		return coderOf(t) != asTime
	}
	return scalar(t) && coderOf(t) != byKind
}
