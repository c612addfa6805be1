package explore

import (
	"fmt"
	"reflect"
)

// layout says where a type keeps its contents. Reading a value through its layout
// is several times faster than walking it with package reflect.
type layout struct {
	number uint64 // tells it from other types
	size   uintptr
	// plain are the stretches of numbers and booleans. Padding is in none of them.
	plain []stretch
	// parts are all else, with nested structs and arrays flattened.
	parts []part
}

type stretch struct{ offset, size uintptr }

type part struct {
	offset uintptr
	path   string // for errors
	typ    reflect.Type
	kind   reflect.Kind
	elem   *layout // of what a slice or a pointer refers to
}

type layouts map[reflect.Type]*layout

func (all layouts) of(t reflect.Type) *layout {
	l := all[t]
	if l == nil {
		l = &layout{number: uint64(len(all)), size: t.Size()}
		all[t] = l
		all.fill(l, t, 0, "")
	}
	return l
}

// fill adds to l a value of type t that lies at an offset.
func (all layouts) fill(l *layout, t reflect.Type, offset uintptr, path string) {
	switch kind := t.Kind(); kind {
	case reflect.Bool, reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64, reflect.Float32, reflect.Float64:
		if last := len(l.plain) - 1; last >= 0 && l.plain[last].offset+l.plain[last].size == offset {
			l.plain[last].size += t.Size()
		} else {
			l.plain = append(l.plain, stretch{offset, t.Size()})
		}
	case reflect.Struct:
		for i := range t.NumField() {
			f := t.Field(i)
			all.fill(l, f.Type, offset+f.Offset, path+"."+f.Name)
		}
	case reflect.Array:
		for i := range t.Len() {
			all.fill(l, t.Elem(), offset+uintptr(i)*t.Elem().Size(), fmt.Sprintf("%s[%d]", path, i))
		}
	case reflect.Slice, reflect.Pointer:
		l.parts = append(l.parts, part{offset, path, t, kind, all.of(t.Elem())})
	default:
		l.parts = append(l.parts, part{offset, path, t, kind, nil})
	}
}

// dense reports whether every byte of the type is plain.
func (l *layout) dense() bool { return len(l.plain) == 1 && l.plain[0].size == l.size }
