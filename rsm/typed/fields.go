package typed

import (
	"cmp"
	"encoding"
	"reflect"
	"slices"
	"strconv"
	"strings"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// layout is the fields of a struct, among them those of the structs that it embeds.
type layout struct {
	fields   []*field          // those that are written, in the order of declaration
	byKey    map[string]*field // where the decoder puts each key, as nameIn gives it
	clashing []*field          // those of fields that share their name with another
	hidden   []*field          // those that are never written
	pointers []*field          // embedded pointers, of which only the fields are written
	open     bool              // it is a msgpack.MissingFielder, which takes further keys
	toArray  bool              // it is written without names
}

type field struct {
	*shape            // nil unless it is written
	index      []int  // for reflect.Value.FieldByIndex
	path       string // as in Go source, such as ".Base.ID"
	name       string // in msgpack
	encodedKey []byte
	omitEmpty  bool
	asksIsZero bool   // its IsZero method decides whether it is omitted
	hiddenBy   string // the end of an error message
}

// in returns the field's value, which is invalid behind an embedded pointer that is nil.
func (f *field) in(v reflect.Value) reflect.Value {
	v, _ = v.FieldByIndexErr(f.index)
	return v
}

type isZeroer interface{ IsZero() bool }

func tagOf(f reflect.StructField) string { return cmp.Or(f.Tag.Get("codec"), f.Tag.Get("json")) }

// leftOut reports whether the program itself says that a field need not arrive.
func leftOut(f reflect.StructField) bool {
	return f.Name == "_" || f.Name == "_struct" || tagOf(f) == "-"
}

func optionsOf(f reflect.StructField) []string { return strings.Split(tagOf(f), ",")[1:] }

func (b shaper) layout(t reflect.Type) layout {
	info, _ := t.FieldByName("_struct") // its tag has options for the whole struct
	options := optionsOf(info)
	c := collector{shaper: b, entered: map[reflect.Type]int{t: 1}, omitEmpty: slices.Contains(options, "omitempty")}
	c.open = implements[msgpack.MissingFielder](t)
	c.toArray = slices.Contains(options, "toarray") && !c.open
	c.collect(t, nil, "")
	c.dropShadowed()

	// The decoder gives a key to the first field in this order that has it.
	sorted := slices.SortedFunc(slices.Values(c.fields), func(a, b *field) int { return cmp.Compare(a.name, b.name) })
	c.byKey = map[string]*field{}
	for _, f := range sorted {
		f.encodedKey = encodedKey(f.name, options)
		if first := c.byKey[string(nameIn(f.encodedKey))]; first == nil {
			c.byKey[string(nameIn(f.encodedKey))] = f
		} else if !c.toArray {
			c.clashing = append(c.clashing, f, first)
		}
	}
	return c.layout
}

// encodedKey returns a field's name as it is written. An option can make it a number.
func encodedKey(name string, options []string) []byte {
	var key any = name
	for _, option := range options {
		// If the name is no number, go-msgpack refuses every value of the struct.
		switch option {
		case "int":
			key, _ = strconv.ParseInt(name, 10, 64)
		case "uint":
			key, _ = strconv.ParseUint(name, 10, 64)
		case "float":
			key, _ = strconv.ParseFloat(name, 64)
		}
	}
	data, _ := marshal(key) // cannot fail for these types
	return data
}

type collector struct {
	layout
	shaper    shaper
	entered   map[reflect.Type]int
	omitEmpty bool
}

func (c *collector) collect(t reflect.Type, index []int, path string) {
	for i := range t.NumField() {
		sf := t.Field(i)
		if leftOut(sf) {
			continue
		}
		name, _, _ := strings.Cut(tagOf(sf), ",")
		f := &field{index: append(slices.Clone(index), i), path: path + "." + sf.Name, name: cmp.Or(name, sf.Name)}
		base, kind := sf.Type, sf.Type.Kind()
		if kind == reflect.Pointer {
			base = base.Elem()
		}
		inline := sf.Anonymous && name == "" && base.Kind() == reflect.Struct
		switch {
		case kind == reflect.Func, kind == reflect.Complex64, kind == reflect.Complex128, kind == reflect.UnsafePointer:
			c.hide(f, "is a "+sf.Type.String())
		case !sf.IsExported() && (!inline || kind == reflect.Pointer):
			c.hide(f, "is not exported")
		case inline && c.entered[base] == 2:
			c.hide(f, "embeds its type for the third time")
		case inline:
			if c.entered[base]++; kind == reflect.Pointer {
				c.pointers = append(c.pointers, f)
			}
			c.collect(base, f.index, f.path)
		default:
			f.shape, f.omitEmpty = c.shaper.shape(sf.Type), c.omitEmpty || slices.Contains(optionsOf(sf), "omitempty")
			f.asksIsZero = f.omitEmpty && kind == reflect.Struct && f.coder == byKind && implements[isZeroer](sf.Type)
			c.fields = append(c.fields, f)
		}
	}
}

func (c *collector) hide(f *field, reason string) {
	f.hiddenBy = reason
	c.hidden = append(c.hidden, f)
}

// dropShadowed keeps, of two fields with one name, the one that is embedded less
// deeply. At equal depth go-msgpack keeps both, and compares later ones with the first.
func (c *collector) dropShadowed() {
	holders := map[string]*field{}
	for _, f := range c.fields {
		switch holder := holders[f.name]; {
		case holder == nil:
			holders[f.name] = f
		case len(f.index) < len(holder.index):
			c.hide(holder, "is shadowed by "+f.path[1:])
			holders[f.name] = f
		case len(f.index) > len(holder.index):
			c.hide(f, "is shadowed by "+holder.path[1:])
		}
	}
	c.fields = slices.DeleteFunc(c.fields, func(f *field) bool { return f.hiddenBy != "" })
}

// embeddedCoders returns the embedded fields from which t may have inherited its encoding method.
func embeddedCoders(t reflect.Type) (fields []reflect.StructField) {
	if t.Kind() != reflect.Struct {
		return nil
	}
	for i := range t.NumField() {
		f := t.Field(i)
		base := f.Type
		if base.Kind() == reflect.Pointer {
			base = base.Elem()
		}
		if f.Anonymous && (implements[encoding.BinaryMarshaler](base) || implements[msgpack.Selfer](base)) {
			fields = append(fields, f)
		}
	}
	return fields
}
