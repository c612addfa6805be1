package typed

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// carried returns an error if msgpack would fail on some values of a type, or
// drop a part of them without a word.
func carried(t reflect.Type) error {
	if err := (walk{}).check(t, t.String()); err != nil {
		return fmt.Errorf("%w: msgpack cannot carry %w", ErrCodec, err)
	}
	return nil
}

// walk is the types that have been seen.
type walk map[reflect.Type]bool

type binaryCoded interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func (w walk) check(t reflect.Type, path string) error {
	if p := reflect.PointerTo(t); w[t] || p.Implements(reflect.TypeFor[binaryCoded]()) || p.Implements(reflect.TypeFor[msgpack.Selfer]()) {
		return nil
	}
	w[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return w.check(t.Elem(), path)
	case reflect.Map:
		return cmp.Or(w.check(t.Key(), path), w.check(t.Elem(), path))
	case reflect.Struct:
		return w.fields(t, path)
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return fmt.Errorf("%s, as %s is an interface", path, t)
		}
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		return fmt.Errorf("%s, which is a %s", path, t)
	}
	return nil
}

func (w walk) fields(t reflect.Type, path string) error {
	for i := range t.NumField() {
		f := t.Field(i)
		switch {
		case f.Name == "_" || f.Name == "_struct" || cmp.Or(f.Tag.Get("codec"), f.Tag.Get("json")) == "-":
		case !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct):
			return fmt.Errorf("%s.%s, which is not exported", path, f.Name)
		default:
			if err := w.check(f.Type, path+"."+f.Name); err != nil {
				return err
			}
		}
	}
	return nil
}
