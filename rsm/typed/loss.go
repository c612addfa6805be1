package typed

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// whole returns an error that names a part of v which would not arrive. It runs
// before the encoder, which would drain a channel and overflow the stack on a cycle.
func whole(v reflect.Value) error {
	if l := (inspector{}).value(shapeOf(v.Type()), v); l != nil {
		slices.Reverse(l.path)
		if len(l.path) > maxPath {
			l.path = append(l.path[:maxPath], "...")
		}
		return fmt.Errorf("msgpack cannot carry %s%s, which %s", v.Type(), strings.Join(l.path, ""), l.reason)
	}
	return nil
}

const (
	// maxSteps is far beyond any value that decodes, as a level of maxDepth takes
	// a few steps here, through pointers and interfaces.
	maxSteps = 8 * maxDepth
	maxPath  = 16 // steps shown in an error
)

type loss struct {
	path   []string // from the inside out
	reason string
}

func lost(format string, args ...any) *loss { return &loss{reason: fmt.Sprintf(format, args...)} }

func (l *loss) at(step string) *loss {
	if l != nil {
		l.path = append(l.path, step)
	}
	return l
}

// inspector looks for a loss in a value.
type inspector struct {
	steps int
	// inAny says that the value is within an interface, so the decoder will not know its type.
	inAny bool
}

func (in inspector) value(s *shape, v reflect.Value) *loss {
	if s.safe {
		return nil
	}
	if in.steps++; in.steps > maxSteps {
		return lost("contains itself or is nested too deeply")
	}
	switch kind := v.Kind(); {
	case s.coder != byKind:
		return in.coded(s, v)
	case kind == reflect.Struct:
		return in.fields(s, v)
	case kind == reflect.Array, kind == reflect.Slice:
		for i := range v.Len() {
			if l := in.value(s.elem, v.Index(i)); l != nil {
				return l.at(fmt.Sprintf("[%d]", i))
			}
		}
		return nil
	case v.IsZero():
		return nil
	case kind == reflect.Pointer:
		if l := in.value(s.elem, v.Elem()); l != nil || !writesNil(s.elem, v.Elem()) {
			return l
		}
		return lost("points to an empty %s and would arrive as a nil pointer", s.elem.t)
	case kind == reflect.Interface:
		return in.dynamic(v.Elem())
	case kind == reflect.Map:
		return in.entries(s, v)
	default:
		return lost("is a %s", s.t)
	}
}

// dynamic inspects what an interface holds.
func (in inspector) dynamic(v reflect.Value) *loss {
	in.inAny = true
	s := shapeOf(v.Type())
	l := in.value(s, v)
	if s.coder == asTime && writesNil(s, v) {
		l = lost("is the zero time and would arrive as nil")
	}
	if l == nil {
		return nil
	}
	return l.at(".(" + s.t.String() + ")")
}

func (in inspector) entries(s *shape, v reflect.Value) *loss {
	for entry := v.MapRange(); entry.Next(); {
		if !s.key.plainKey() {
			if l := in.value(s.key, entry.Key()); l != nil {
				return l.at("[a key]")
			}
			// The encoder looks each value up by its key, and writes nil if that fails.
			if !v.MapIndex(entry.Key()).IsValid() && !entry.Value().IsZero() {
				return lost("has NaN in a key")
			}
		}
		if l := in.value(s.elem, entry.Value()); l != nil {
			return l.at(fmt.Sprintf("[%.40s]", fmt.Sprint(entry.Key())))
		}
	}
	if s.key.plainKey() || v.Len() == 0 {
		return nil
	}
	return in.keys(s.key, v.MapKeys())
}

// keys tries out whether the keys of a map arrive, and as many as were sent.
func (in inspector) keys(s *shape, keys []reflect.Value) *loss {
	sent := reflect.MakeMap(reflect.MapOf(s.t, reflect.TypeFor[bool]()))
	for _, key := range keys {
		sent.SetMapIndex(key, reflect.ValueOf(true))
	}
	as := sent.Type()
	if in.inAny {
		as = reflect.TypeFor[map[any]bool]()
	}
	got, err := roundTrip(sent, as)
	switch {
	case err != nil:
		return lost("has a key that cannot be decoded: %v", err)
	case got.Len() != len(keys):
		return lost("has keys that would arrive equal")
	case !in.inAny && scalar(s.t) && s.coder != byKind && !reflect.DeepEqual(sent.Interface(), got.Interface()):
		// Such a key is written without its MarshalBinary, but read with its UnmarshalBinary.
		return lost("has a key that would change")
	}
	return nil
}

func (in inspector) fields(s *shape, v reflect.Value) *loss {
	for _, f := range s.hidden {
		// In an interface, nothing at all would be left of a struct with no other fields.
		if !s.open && (!blank(f.in(v)) || (in.inAny && len(s.fields) == 0)) {
			return lost("%s", f.hiddenBy).at(f.path)
		}
	}
	for _, f := range s.fields {
		if f.safe && !f.asksIsZero {
			continue
		}
		fv := f.in(v)
		if !fv.IsValid() || (omitted(f, fv) && blank(fv)) {
			continue
		}
		if l := in.value(f.shape, fv); l != nil {
			return l.at(f.path)
		}
		if f.asksIsZero && omitted(f, fv) {
			return lost("is tagged omitempty and is not zero, although its IsZero says so").at(f.path)
		}
	}
	for _, p := range s.pointers {
		// The decoder allocates an embedded struct only to store a field in it.
		if pv := p.in(v); pv.IsValid() && !pv.IsNil() && !slices.ContainsFunc(s.fields, func(f *field) bool {
			return strings.HasPrefix(f.path, p.path+".") && written(s, f, f.in(v))
		}) {
			return lost("points to an empty %s and would arrive as a nil pointer", pv.Type().Elem()).at(p.path)
		}
	}
	if s.open {
		extra := reflect.ValueOf(pointerTo(v).(msgpack.MissingFielder).CodecMissingFields())
		if l := in.value(shapeOf(extra.Type()), extra); l != nil {
			return l.at(".CodecMissingFields()")
		}
	}
	return clash(s, v)
}

// clash tries out whether fields with one name arrive. All are written, and the
// decoder stores all in one of them, which does no harm if the others are empty.
func clash(s *shape, v reflect.Value) *loss {
	if len(s.clashing) == 0 {
		return nil
	}
	got, err := roundTrip(v, s.t)
	for _, f := range s.clashing {
		if err != nil || !alike(f.in(v), f.in(got)) {
			return lost("shares the name %q with another field", f.name).at(f.path)
		}
	}
	set := func(p reflect.Value) bool { return p.IsValid() && !p.IsNil() }
	for _, p := range s.pointers {
		if set(p.in(v)) != set(p.in(got)) {
			return lost("would arrive changed, as two fields share the name %q", s.clashing[0].name).at(p.path)
		}
	}
	return nil
}

// coded inspects a value that has methods to encode it. They are trusted with
// their own type, but a struct also inherits them from a field that it embeds.
func (in inspector) coded(s *shape, v reflect.Value) *loss {
	if s.coder == asRawExt {
		if ext := v.Interface().(msgpack.RawExt); ext.Value != nil || ext.Tag > 0xff {
			return lost("has more than a one-byte Tag and Data")
		}
		return nil
	}
	v = reflect.ValueOf(pointerTo(v)).Elem()
	for _, e := range embeddedCoders(s.t) {
		// NewAt lets the methods of an unexported type be called.
		inner := reflect.Indirect(reflect.NewAt(e.Type, v.FieldByIndex(e.Index).Addr().UnsafePointer()).Elem())
		if inner.IsValid() && inherits(s, v, inner) {
			if l := beside(e, v); l != nil {
				return l
			}
			if l := in.value(shapeOf(inner.Type()), inner); l != nil {
				return l.at("." + e.Name)
			}
			if e.Type.Kind() != reflect.Pointer {
				continue
			}
			if _, err := roundTrip(v, s.t); err != nil {
				return lost("is an embedded pointer, and so is nil when its decoding method is called").at("." + e.Name)
			}
		}
	}
	if s.coder == bySelf && s.reuses && !restores(v) {
		return lost("has a map that its CodecDecodeSelf does not restore")
	}
	return nil
}

// restores tries out a Selfer, which may hand its maps to go-msgpack's decoder.
func restores(v reflect.Value) bool {
	got, err := roundTrip(v, v.Type())
	if err != nil || sameEncoding(v, got) || reflect.DeepEqual(v.Interface(), got.Interface()) {
		return err == nil
	}
	// If the order varies, the method ranges over the map itself. With two entries, one try in five shows that.
	for range 100 {
		if !sameEncoding(v, v) {
			return true
		}
	}
	return false
}

// inherits reports whether a struct's encoding is just that of a field which it embeds.
func inherits(s *shape, outer, inner reflect.Value) bool {
	if s.coder == bySelf {
		return implements[msgpack.Selfer](inner.Type()) && alike(outer, inner)
	}
	m, ok := pointerTo(inner).(encoding.BinaryMarshaler)
	if !ok {
		return false
	}
	a, errA := m.MarshalBinary()
	b, errB := pointerTo(outer).(encoding.BinaryMarshaler).MarshalBinary()
	return errA == nil && errB == nil && sameBytes(a, b)
}

// beside finds a field that is lost because v is encoded as its embedded field e.
func beside(e reflect.StructField, v reflect.Value) *loss {
	for i := range v.NumField() {
		if f := v.Type().Field(i); f.Name != e.Name && !leftOut(f) && !blank(v.Field(i)) {
			// The struct may have a decoding method of its own that works the field out.
			if got, err := roundTrip(v, v.Type()); err != nil || blank(got.Field(i)) {
				return lost("is left out by the encoding method of the embedded %s", e.Type).at("." + f.Name)
			}
		}
	}
	return nil
}

// blank reports whether v is zero, but for empty maps and slices and the zone of a time.
func blank(v reflect.Value) bool {
	switch {
	case !v.IsValid() || v.IsZero():
		return true
	case v.Kind() == reflect.Map, v.Kind() == reflect.Slice:
		return v.Len() == 0
	case v.Type() == reflect.TypeFor[time.Time]() && v.CanInterface():
		return v.Interface().(time.Time).IsZero()
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			if !leftOut(v.Type().Field(i)) && !blank(v.Field(i)) {
				return false
			}
		}
		return true
	default:
		return false
	}
}
