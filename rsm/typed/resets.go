package typed

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
)

// A reset is the fields of one struct in a map that go-msgpack's decoder must
// clear first, because they still hold the previous entry's values.
type reset struct {
	from []byte // the command, from the struct's first byte on
	keys [][]byte
}

// withResets decodes a command into v, and returns it in a form that also suits
// the nodes of the first release, which leave maps to go-msgpack. A struct there
// begins with nil for each field that would otherwise be stale. The real value
// follows under the same key, and any decoder keeps the later of the two.
func withResets(data []byte, v any) ([]byte, error) {
	var resets []reset
	if err := unmarshal(data, v, &resets); err != nil {
		return nil, err
	}
	if len(resets) > 0 {
		data = splice(data, resets)
	}
	// Those nodes would pass over a command that they cannot decode, and the others apply it.
	if err := libraryUnmarshal(data, reflect.New(reflect.TypeOf(v).Elem()).Interface()); err != nil {
		return nil, fmt.Errorf("a node of an earlier release could not decode it: %w", err)
	}
	return data, nil
}

// staleFields returns the keys of the fields that would be wrong, or would share
// memory with before, if v were decoded over before.
func staleFields(s *shape, before, v reflect.Value) (keys [][]byte) {
	set := func(v reflect.Value) bool { return v.IsValid() && !v.IsZero() }
	for _, f := range s.fields {
		if set(f.in(before)) && (!f.flat || (f.omitEmpty && !set(f.in(v)))) {
			keys = append(keys, f.encodedKey)
		}
	}
	return keys
}

func splice(data []byte, resets []reset) (out []byte) {
	slices.SortFunc(resets, func(a, b reset) int { return len(b.from) - len(a.from) })
	for _, r := range resets {
		f, fields, _ := header(r.from) // it has been decoded
		out = appendMapHeader(append(out, data[:len(data)-len(r.from)]...), int(f.length)+len(r.keys))
		for _, key := range r.keys {
			out = append(append(out, key...), nilByte)
		}
		data = fields
	}
	return append(out, data...)
}

func appendMapHeader(out []byte, n int) []byte {
	if n < 16 {
		return append(out, 0x80|byte(n))
	}
	return binary.BigEndian.AppendUint32(append(out, 0xdf), uint32(n))
}
