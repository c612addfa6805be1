package typed

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"time"
)

// Types that reflect.StructOf cannot make: those with methods, unexported fields or themselves in them.
type (
	stamped struct {
		time.Time
		Key string
	}
	tree struct {
		Label string `codec:",omitempty"`
		Kids  map[string]tree
	}
	private struct {
		Shown  int
		hidden int
	}
	positional struct {
		_struct bool `codec:",toarray"` //nolint:unused // go-msgpack reads the tag
		N       int
		Users   map[int8]point
	}
	numbered struct {
		_struct bool             `codec:",int,omitempty"` //nolint:unused // go-msgpack reads the tag
		Names   []string         `codec:"1"`
		Users   map[string]point `codec:"200"`
	}
	// money calls itself zero whatever its currency.
	money struct {
		Cents    int
		Currency string
	}
	// flags has a decoding method that adds to what is there.
	flags uint8
)

func (m money) IsZero() bool { return m.Cents == 0 }

func (f flags) MarshalBinary() ([]byte, error) { return []byte{byte(f)}, nil }

func (f *flags) UnmarshalBinary(data []byte) error {
	*f |= flags(data[0])
	return nil
}

func typesOf(values ...any) (types []reflect.Type) {
	for _, v := range values {
		types = append(types, reflect.TypeOf(v))
	}
	return types
}

var (
	plainLeaves = typesOf(false, 0, int8(0), uint16(0), uint64(0), "", []byte{}, [2]byte{}, time.Duration(0))
	oddLeaves   = append(typesOf(float32(0), 0.0, time.Time{}, netip.Addr{}, stamped{}, tree{}, private{}, positional{},
		numbered{}, money{}, flags(0)), reflect.TypeFor[any](), reflect.TypeFor[any]())
)

// generator makes types and values. Unless odd is set, all are ordinary ones, which must arrive.
type generator struct {
	*rand.Rand
	odd bool
}

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

func (g generator) typ(depth int) reflect.Type {
	if depth == 0 {
		if g.odd && g.IntN(3) == 0 {
			return pick(g, oddLeaves...)
		}
		return pick(g, plainLeaves...)
	}
	switch g.IntN(9) {
	case 0:
		return reflect.SliceOf(g.typ(depth - 1))
	case 1:
		return reflect.ArrayOf(g.IntN(3), g.typ(depth-1))
	case 2:
		if g.odd {
			return reflect.PointerTo(g.typ(depth - 1))
		}
		return reflect.PointerTo(g.structure(depth - 1))
	case 3:
		return reflect.MapOf(g.key(), g.typ(depth-1))
	case 4, 5:
		return reflect.MapOf(g.key(), g.structure(depth-1))
	case 6:
		return g.typ(0)
	default:
		return g.structure(depth - 1)
	}
}

func (g generator) key() reflect.Type {
	for {
		if t := pick(g, reflect.TypeFor[string](), g.typ(0), g.structure(0)); t.Comparable() && !hasPointer(t) {
			return t
		}
	}
}

func hasPointer(t reflect.Type) bool {
	for i := 0; t.Kind() == reflect.Struct && t.Name() == "" && i < t.NumField(); i++ {
		if hasPointer(t.Field(i).Type) {
			return true
		}
	}
	return t.Kind() == reflect.Pointer
}

func (g generator) structure(depth int) reflect.Type {
	var fields []reflect.StructField
	for _, i := range g.Perm(5)[:1+g.IntN(3)] {
		name := string(rune('A' + i))
		f := reflect.StructField{Name: name, Type: g.typ(g.IntN(depth + 1))}
		f.Tag = reflect.StructTag(pick(g, "", "", `codec:",omitempty"`, `json:"x`+name+`,omitempty"`))
		if g.odd && g.IntN(12) == 0 {
			f.Tag = pick[reflect.StructTag](g, `codec:"A"`, `json:"B,omitempty"`)
		}
		if g.odd && depth > 0 && g.IntN(4) == 0 {
			inner := g.structure(depth - 1)
			f.Anonymous, f.Type = true, pick(g, inner, inner, reflect.PointerTo(inner))
		}
		fields = append(fields, f)
	}
	return reflect.StructOf(fields)
}

func (g generator) value(t reflect.Type, depth int) reflect.Value {
	v := reflect.New(t).Elem()
	if depth == 0 || g.IntN(5) == 0 {
		return v
	}
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = time.Unix(pick[int64](g, -1, 1, 1<<35), g.Int64N(2)).In(pick(g, time.UTC, time.FixedZone("", 3600)))
	case *netip.Addr:
		*p = netip.AddrFrom4([4]byte{127, 0, 0, byte(g.IntN(3))})
	case *private:
		*p = private{g.IntN(2), g.IntN(2)}
	case *any:
		*p = pick[any](g, 1, 1, int8(1), "x", 2.5, big.NewInt(7), g.value(g.typ(1), depth-1).Interface())
	default:
		g.fill(v, depth)
	}
	return v
}

func (g generator) fill(v reflect.Value, depth int) {
	switch t := v.Type(); {
	case t.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(g.Int64() >> g.IntN(64) * pick[int64](g, 1, -1))
	case v.CanUint():
		v.SetUint(g.Uint64() >> g.IntN(64))
	case v.CanFloat():
		v.SetFloat(pick(g, 0.1, -2, math.Inf(1), math.NaN()))
	case t.Kind() == reflect.String:
		v.SetString(fmt.Sprint(pick(g, "s", "\xff"), g.IntN(9)))
	case t.Kind() == reflect.Pointer:
		v.Set(g.value(t.Elem(), depth-1).Addr())
	case t.Kind() == reflect.Struct:
		for i := range t.NumField() {
			if t.Field(i).IsExported() {
				v.Field(i).Set(g.value(t.Field(i).Type, depth-1))
			}
		}
	case t.Kind() == reflect.Map:
		v.Set(reflect.MakeMap(t))
		for range g.IntN(4) {
			if key := g.value(t.Key(), 3); key.Comparable() {
				v.SetMapIndex(key, g.value(t.Elem(), depth-1))
			}
		}
	default:
		if t.Kind() == reflect.Slice {
			n := g.IntN(4)
			v.Set(reflect.MakeSlice(t, n, n))
		}
		for i := range v.Len() {
			v.Index(i).Set(g.value(t.Elem(), depth-1))
		}
	}
}
