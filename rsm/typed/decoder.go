package typed

import (
	"fmt"
	"reflect"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// decoder gives each key and value of a map a variable of its own. go-msgpack
// decodes all of a map's structs into one, so that entries share slices, maps and
// pointers, and a field that one entry omits keeps the value of the entry before.
//
// go-msgpack also takes a string for the header of a map or for a time, and then
// reads lengths that wellFormed has not checked, which can exhaust the memory of
// every replica. So decoder reads all maps and the containers on the way to a
// map, a time or an interface. It leaves the other values to go-msgpack, one by one.
type decoder struct {
	library *msgpack.Decoder
	data    []byte   // what is left of a value that is well formed and not too deep
	resets  *[]reset // nil, or where to note what go-msgpack would need; see withResets
}

// value decodes the next value into v, which is zero unless a field is repeated.
func (d *decoder) value(s *shape, v reflect.Value) error {
	f, rest, _ := header(d.data)
	switch {
	case d.data[0] == nilByte:
		d.data = d.data[1:]
		v.SetZero()
		return nil
	case s.direct, s.coder == asTime && f.extension:
		return d.delegate(v)
	case v.Kind() == reflect.Pointer:
		return d.value(s.elem, allocated(v))
	case v.Kind() == reflect.Interface && v.NumMethod() == 0:
		return d.dynamic(f, v)
	case f.values == 0, f.values == 1 && v.Kind() == reflect.Map, s.coder == asTime, s.elem == nil && v.Kind() != reflect.Struct:
		return fmt.Errorf("cannot decode a %s from a value that begins with %#x", s.t, d.data[0])
	}
	d.data = rest
	switch n := int(f.length); {
	case v.Kind() == reflect.Map:
		return d.entries(s, v, n)
	case v.Kind() != reflect.Struct:
		return d.elements(s, v, n*int(f.values))
	default:
		return d.fields(s, v, n, f.values == 2)
	}
}

func (d *decoder) delegate(v reflect.Value) error {
	d.library.ResetBytes(d.next())
	return d.library.Decode(v.Addr().Interface())
}

// dynamic decodes a value of form f into an empty interface.
func (d *decoder) dynamic(f form, v reflect.Value) error {
	t := reflect.TypeFor[[]any]()
	switch f.values {
	case 0:
		v.SetZero() // go-msgpack would decode into the type that is there
		return d.delegate(v)
	case 2:
		t = reflect.TypeFor[map[any]any]()
	}
	held := reflect.New(t).Elem()
	if !v.IsNil() && v.Elem().Type() == t {
		held.Set(v.Elem()) // a repeated field adds to a map, as in go-msgpack
	}
	err := d.value(shapeOf(t), held)
	v.Set(held)
	return err
}

// next returns the bytes of the next value, and moves past them.
func (d *decoder) next() []byte {
	rest, _ := skip(d.data) // cannot fail within a well-formed value
	value := d.data[:len(d.data)-len(rest)]
	d.data = rest
	return value
}

func (d *decoder) entries(s *shape, v reflect.Value, n int) error {
	if v.IsNil() {
		v.Set(reflect.MakeMapWithSize(s.t, n))
	}
	var key, elem reflect.Value
	for range n {
		var err error
		if key, err = d.fresh(s.key, key); err != nil {
			return err
		}
		if key.Kind() == reflect.Interface {
			if b, ok := key.Interface().([]byte); ok {
				key.Set(reflect.ValueOf(string(b))) // as go-msgpack does
			}
		}
		if !scalar(s.key.t) && !key.Comparable() {
			return fmt.Errorf("a key of a %s holds a map or a slice", s.t)
		}
		if elem, err = d.fresh(s.elem, elem); err != nil {
			return err
		}
		v.SetMapIndex(key, elem)
	}
	return nil
}

// fresh decodes a map's key or value. Before is that of the previous entry, if there is one.
func (d *decoder) fresh(s *shape, before reflect.Value) (reflect.Value, error) {
	v, start := reflect.New(s.t).Elem(), d.data
	err := d.value(s, v)
	if d.resets != nil && before.IsValid() && !s.toArray {
		if keys := staleFields(s, before, v); len(keys) > 0 {
			*d.resets = append(*d.resets, reset{start, keys})
		}
	}
	return v, err
}

func (d *decoder) elements(s *shape, v reflect.Value, n int) error {
	if v.Kind() == reflect.Slice {
		v.Set(reflect.MakeSlice(s.t, n, n))
	}
	for i := range n {
		if i >= v.Len() {
			d.next()
		} else if err := d.value(s.elem, v.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) fields(s *shape, v reflect.Value, n int, named bool) error {
	for i := range n {
		var f *field
		var name []byte
		if named {
			name = nameIn(d.next())
			f = s.byKey[string(name)]
		} else if i < len(s.fields) {
			f = s.fields[i]
		}
		var err error
		switch {
		case f == nil && named && s.open:
			var extra any
			err = d.value(shapeOf(reflect.TypeFor[any]()), reflect.ValueOf(&extra).Elem())
			v.Addr().Interface().(msgpack.MissingFielder).CodecMissingField(append([]byte(nil), name...), extra)
		case f == nil, d.data[0] == nilByte && !f.in(v).IsValid(): // nil does not allocate an embedded struct
			d.next()
		default:
			place := v
			for _, i := range f.index {
				place = allocated(place).Field(i)
			}
			err = d.value(f.shape, place)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// allocated returns what v points to, or v if it is no pointer.
func allocated(v reflect.Value) reflect.Value {
	if v.Kind() == reflect.Pointer && v.IsNil() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	return reflect.Indirect(v)
}

// nameIn returns the text in an encoded key, or all of the key if it is a number.
func nameIn(key []byte) []byte {
	if f, text, _ := header(key); f.text {
		return text
	}
	return key
}
