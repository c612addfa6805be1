package explore

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heardof/heardof/rounds"
)

// fingerprint stands for a state. The search takes two states with the same
// fingerprint for one, so a fingerprint that left out a field would hide runs.
type fingerprint [2]uint64

// Fingerprints are only compared for equality, so the seeds have no bearing on a search.
var seeds = [...]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func fingerprintOf(data []byte) fingerprint {
	return fingerprint{maphash.Bytes(seeds[0], data), maphash.Bytes(seeds[1], data)}
}

// hasher fingerprints all that can be reached from a value, private fields
// included, and which pointers lead to the same place. It knows no field by name,
// so a field that is added to the log is covered at once. It only reads.
//
// It does not see the spare capacity of a slice, or that two slices overlap.
type hasher struct {
	// funcs are the code addresses of the functions that may occur. Reflection
	// cannot see what a function has captured, so any other is an error.
	funcs   []uintptr
	layouts layouts

	buf     []byte
	seen    map[reference]uint64
	regions []region
}

// reference is a pointer or a map. A struct and its first field have the same
// address, so the type is part of it.
type reference struct {
	address uintptr
	to      *layout
}

// region is the memory that a pointer or a slice refers to.
type region struct {
	start, size uintptr
	pointer     bool
}

var machineType = reflect.TypeFor[*rounds.Machine]()

func newHasher(funcs ...uintptr) *hasher {
	return &hasher{funcs: funcs, layouts: layouts{}, seen: map[reference]uint64{}}
}

func codeOf[F any](f F) uintptr { return reflect.ValueOf(f).Pointer() }

// hash returns the fingerprint of *p, or an error if some part of it cannot be read.
func hash[T any](h *hasher, p *T) (fingerprint, error) {
	h.buf, h.regions = h.buf[:0], h.regions[:0]
	clear(h.seen)
	if err := h.pointer(reflect.ValueOf(p).UnsafePointer(), h.layouts.of(reflect.TypeFor[T]())); err != nil {
		return fingerprint{}, fmt.Errorf("cannot fingerprint %T%w", p, err)
	}
	h.innerPointers()
	return fingerprintOf(h.buf), nil
}

func (h *hasher) word(w uint64) { h.buf = binary.AppendUvarint(h.buf, w) }

func (h *hasher) text(s string) {
	h.word(uint64(len(s)))
	h.buf = append(h.buf, s...)
}

func (h *hasher) memory(p unsafe.Pointer, size uintptr) {
	h.buf = append(h.buf, unsafe.Slice((*byte)(p), size)...)
}

// present writes whether something is there, as opposed to nil, and returns that.
func (h *hasher) present(is bool) bool {
	if is {
		h.word(1)
	} else {
		h.word(0)
	}
	return is
}

// value writes the value at p.
func (h *hasher) value(p unsafe.Pointer, l *layout) error {
	for _, s := range l.plain {
		h.memory(unsafe.Add(p, s.offset), s.size)
	}
	for i := range l.parts {
		part := &l.parts[i]
		if err := h.part(unsafe.Add(p, part.offset), part); err != nil {
			return fmt.Errorf("%s%w", part.path, err)
		}
	}
	return nil
}

func (h *hasher) part(p unsafe.Pointer, part *part) error {
	switch part.kind {
	case reflect.String:
		h.text(*(*string)(p))
	case reflect.Slice:
		// The header of a slice is the same for all types of element.
		if s := *(*[]struct{})(p); h.present(s != nil) {
			return h.elements(unsafe.Pointer(unsafe.SliceData(s)), uintptr(len(s)), part.elem)
		}
	case reflect.Pointer:
		switch to := *(*unsafe.Pointer)(p); {
		case !h.present(to != nil):
		case part.typ == machineType: // immutable, and made of functions
			h.text((*rounds.Machine)(to).Name())
			h.word(uint64((*rounds.Machine)(to).N()))
		default:
			return h.pointer(to, part.elem)
		}
	case reflect.Map, reflect.Interface, reflect.Func:
		if v := reflect.NewAt(part.typ, p).Elem(); h.present(!v.IsNil()) {
			return h.opaque(v)
		}
	default:
		return fmt.Errorf(": it is a %s", part.kind)
	}
	return nil
}

func (h *hasher) elements(p unsafe.Pointer, count uintptr, l *layout) error {
	if h.word(uint64(count)); count == 0 {
		return nil
	}
	if l.dense() {
		h.memory(p, count*l.size)
	} else {
		for i := range count {
			if err := h.value(unsafe.Add(p, i*l.size), l); err != nil {
				return fmt.Errorf("[%d]%w", i, err)
			}
		}
	}
	h.regions = append(h.regions, region{start: uintptr(p), size: count * l.size})
	return nil
}

func (h *hasher) pointer(p unsafe.Pointer, l *layout) error {
	if l.size == 0 || h.repeated(reference{uintptr(p), l}) {
		return nil
	}
	h.regions = append(h.regions, region{start: uintptr(p), size: l.size, pointer: true})
	return h.value(p, l)
}

// repeated writes the number of a reference, and reports whether it has occurred before.
func (h *hasher) repeated(r reference) bool {
	known := len(h.seen)
	h.word(number(h.seen, r))
	return len(h.seen) == known
}

// opaque writes a map, an interface or a function, whose insides only package reflect knows.
func (h *hasher) opaque(v reflect.Value) error {
	switch v.Kind() {
	case reflect.Map:
		return h.entries(v)
	case reflect.Interface:
		return h.copied(v.Elem())
	default:
		i := slices.Index(h.funcs, v.Pointer())
		if i < 0 {
			return fmt.Errorf(": it is a %s that the explorer did not supply", v.Type())
		}
		h.word(uint64(i))
		return nil
	}
}

// copied writes a value that has no address, and its type.
func (h *hasher) copied(v reflect.Value) error {
	l, p := h.layouts.of(v.Type()), reflect.New(v.Type())
	p.Elem().Set(v)
	h.word(l.number)
	return h.value(p.UnsafePointer(), l)
}

// entries writes a map in the order of its keys' encodings.
func (h *hasher) entries(v reflect.Value) error {
	if h.repeated(reference{address: v.Pointer()}) {
		return nil
	}
	type entry struct {
		key   []byte
		value reflect.Value
	}
	entries := make([]entry, 0, v.Len())
	for key, value := range v.Seq2() {
		start, references := len(h.buf), len(h.seen)
		if err := h.copied(key); err != nil {
			return fmt.Errorf("[key]%w", err)
		}
		if len(h.seen) > references {
			return fmt.Errorf(": the keys of a %s hold pointers, which have no order", v.Type())
		}
		entries, h.buf = append(entries, entry{bytes.Clone(h.buf[start:]), value}), h.buf[:start]
	}
	slices.SortFunc(entries, func(x, y entry) int { return bytes.Compare(x.key, y.key) })
	h.word(uint64(len(entries)))
	for _, e := range entries {
		h.buf = append(h.buf, e.key...)
		if err := h.copied(e.value); err != nil {
			return fmt.Errorf("[value]%w", err)
		}
	}
	return nil
}

// innerPointers writes which pointers lead to a field or an element of something
// else. Otherwise such a pointer would look like one to a separate copy.
func (h *hasher) innerPointers() {
	for i, inner := range h.regions {
		if !inner.pointer {
			continue
		}
		for j, outer := range h.regions {
			if offset := inner.start - outer.start; offset < outer.size && i != j {
				h.word(uint64(i))
				h.word(uint64(j))
				h.word(uint64(offset))
			}
		}
	}
}

// number returns the position of key among those that m has been asked about.
func number[K comparable](m map[K]uint64, key K) uint64 {
	n, ok := m[key]
	if !ok {
		n = uint64(len(m))
		m[key] = n
	}
	return n
}
