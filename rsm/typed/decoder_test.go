package typed

import (
	"bytes"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// loose has the types whose values go-msgpack reads without regard to their first byte.
type loose struct {
	Lists map[string][]int64
	Any   any
	Times []time.Time
}

// allocates returns how many bytes the process allocates during f.
func allocates(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// Each of these is well formed, but go-msgpack would go on reading inside a string.
// It would find a length of 16 million there, and a larger one would end the process.
func TestTheBytesOfAStringAreNeverTakenForALength(t *testing.T) {
	const trap = "\xa7\xa1k\xdd\x01\x00\x00\x00"
	for name, data := range map[string]string{
		"a string for a map":      "\x81\xa5Lists" + trap,
		"a repeated key in any":   "\x81\xa3Any\x82\xa1k\x80\xa1k" + trap,
		"a repeated field of any": "\x82\xa3Any\x80\xa3Any" + trap,
	} {
		if n := allocates(func() { _, _ = decode[loose](msgpackCodec{}, []byte(data)) }); n > 1<<20 {
			t.Errorf("%s: %d bytes took %d of memory", name, len(data), n)
		}
	}
}

// go-msgpack would give such a time the node's own zone, and then lose its place in the data.
func TestAStringIsNoTime(t *testing.T) {
	text, err := time.Unix(5, 0).Local().MarshalBinary()
	testkit.Must(t, err)
	if got, err := decode[loose](msgpackCodec{}, append([]byte("\x81\xa5Times\x91\xaf"), text...)); err == nil {
		t.Fatal(got)
	}
}

// Every replica must come to the same verdict and value, whatever its decoder saw before.
func FuzzDecode(f *testing.F) {
	h := hosts()
	f.Add(MustEncode(newVaried(2), nil))
	f.Add(MustEncode(map[string]host{"a": h[0], "b": h[1]}, nil))
	f.Add(MustEncode(loose{map[string][]int64{"a": {1}}, h[0].Extra, []time.Time{time.Unix(1, 0)}}, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		decodesAlike[varied](t, data)
		decodesAlike[map[string]host](t, data)
		decodesAlike[loose](t, data)
	})
}

// decodesAlike goes around the recover in decode, so that a panic fails the test.
func decodesAlike[T any](t *testing.T, data []byte) {
	var first, second T
	input := bytes.Clone(data)
	err, again := msgpackCodec{}.Unmarshal(input, &first), msgpackCodec{}.Unmarshal(data, &second)
	if (err == nil) != (again == nil) || !bytes.Equal(input, data) {
		t.Fatalf("%v, then %v; the input is now %x", err, again, input)
	}
	clear(input) // the value must not share the batch's memory
	if err != nil || reflect.DeepEqual(first, second) {
		return
	}
	// NaN differs from itself, and has no place in the order of keys.
	a, _ := marshal(&first)
	b, _ := marshal(&second)
	if !sameBytes(a, b) {
		t.Fatalf("got %+v, then %+v", first, second)
	}
}
