package typed

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"
)

// carried returns an error if a type has a part that msgpack never carries.
// Losses that depend on the value are left to whole.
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
	if w[t] || coderOf(t) != byKind {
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
		case leftOut(f):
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
