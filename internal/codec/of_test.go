package codec_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// planned has every kind of field that a plan knows.
type planned struct {
	Flag    bool
	U8      uint8
	U16     uint16
	U32     uint32
	U64     uint64
	Text    string
	Bytes   []byte
	Skipped uint64 `codec:"-"`
	Vote    rounds.Option
	Sums    [][5]byte
	Next    *rounds.Option
	Texts   []string
	Sent    []struct {
		To   rounds.Set
		Body []byte
	}
}

// reversed looks like a rounds.Value, but has an encoding of its own.
type reversed [32]byte

func (r *reversed) MarshalBinary() ([]byte, error) {
	b := slices.Clone(r[:])
	slices.Reverse(b)
	return b, nil
}

func (r *reversed) UnmarshalBinary(b []byte) error {
	copy(r[:], b)
	slices.Reverse(r[:])
	return nil
}

// doubled looks like a number, but has an encoding of its own.
type doubled uint8

func (d doubled) MarshalBinary() ([]byte, error) { return []byte{byte(d), byte(d)}, nil }

func (d *doubled) UnmarshalBinary(b []byte) error {
	*d = doubled(append(b, 0)[0])
	return nil
}

type chain struct{ Next *chain }

// odd has what a plan must leave to go-msgpack.
type odd struct {
	Signed   *struct{ N int64 }
	Array    *struct{ A [3]uint16 }
	Reversed []reversed
	Doubled  *struct{ D doubled }
	Embedded *struct{ rounds.Option }
	Empty    *struct{}
	Tagged   *struct {
		N uint64 `codec:",omitempty"`
	}
	Private *struct{ N, n uint64 }
	Chain   *chain
}

// fill sets v at random, with numbers and lengths at the edges of msgpack's forms.
// It leaves a pointer or a slice nil with the given chance.
func fill(r *rand.Rand, v reflect.Value, nils float64, depth int) {
	length := func(edges ...int) int { return max(0, edges[r.IntN(len(edges))]-r.IntN(2)) }
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(r.IntN(2) == 0)
	case reflect.String:
		v.SetString(string(bytes.Repeat([]byte{byte(r.Uint32())}, length(1, 3, 32, 256, 1024))))
	case reflect.Pointer:
		if r.Float64() >= nils && depth < 12 {
			v.Set(reflect.New(v.Type().Elem()))
			fill(r, v.Elem(), nils, depth+1)
		}
	case reflect.Slice:
		if r.Float64() < nils {
			return
		}
		n := length(1, 1, 2, 16)
		if v.Type().Elem().Kind() == reflect.Uint8 {
			n = length(1, 36, 256)
		}
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			fill(r, v.Index(i), nils, depth+1)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				fill(r, v.Field(i), nils, depth+1)
			}
		}
	default:
		n := []uint64{1, 1 << 7, 1 << 8, 1 << 16, 1 << 32, 0, r.Uint64()}[r.IntN(7)] - r.Uint64N(2)
		v.Set(reflect.ValueOf(n).Convert(v.Type()))
	}
}

func random[T any](seed uint64, nils float64) *T {
	v := new(T)
	fill(rand.New(rand.NewPCG(seed, 0)), reflect.ValueOf(v).Elem(), nils, 0)
	return v
}

func encodesAlike[T any](t *testing.T, v *T) []byte {
	t.Helper()
	var of codec.Of[T]
	want := codec.Append([]byte("x"), v)
	if got := of.Append([]byte("x"), v); !bytes.Equal(got, want) {
		t.Fatalf("%+v is encoded as\n%x, and by go-msgpack as\n%x", *v, got, want)
	}
	if got := of.Encode(v); !bytes.Equal(got, want[1:]) {
		t.Fatalf("Encode gives\n%x, and Append\n%x", got, want[1:])
	}
	return want[1:]
}

func decodesAlike[T any](t *testing.T, data []byte) {
	t.Helper()
	var of codec.Of[T]
	var got T
	want, wantErr := codec.Decode[T](data)
	input := bytes.Clone(data)
	err := of.DecodeInto(input, &got, new(codec.Slab))
	clear(input) // the result must not alias it
	if fmt.Sprint(err) != fmt.Sprint(wantErr) || !reflect.DeepEqual(got, want) {
		t.Fatalf("%x is decoded as\n%#v, %v, and by go-msgpack as\n%#v, %v", data, got, err, want, wantErr)
	}
	if err == nil {
		encodesAlike(t, &got)
	}
}

func matchesLibrary[T any](t *testing.T) {
	for seed := range uint64(300) {
		data := encodesAlike(t, random[T](seed, []float64{0.2, 0.8}[seed%2]))
		decodesAlike[T](t, data)
		r := rand.New(rand.NewPCG(seed, 1))
		decodesAlike[T](t, data[:r.IntN(len(data))])
		decodesAlike[T](t, append(data, 0))
		for range 4 {
			damaged := bytes.Clone(data)
			damaged[r.IntN(min(len(data), 100))] = byte(0x80 + r.IntN(0x60))
			decodesAlike[T](t, damaged)
		}
	}
}

func TestOfMatchesTheLibrary(t *testing.T) {
	t.Run("message", matchesLibrary[log.Message])
	t.Run("identity", matchesLibrary[log.Identity])
	t.Run("planned", matchesLibrary[planned])
	t.Run("odd", matchesLibrary[odd])
	for _, n := range []int{1024, 1025, 1 << 16} {
		for _, v := range []planned{{Text: string(make([]byte, n))}, {Bytes: make([]byte, n)}, {Texts: make([]string, n)}} {
			decodesAlike[planned](t, encodesAlike(t, &v))
		}
	}
}

func FuzzOf(f *testing.F) {
	for seed := range uint64(8) {
		f.Add(codec.Append(nil, random[log.Message](seed, 0.9)))
		f.Add(codec.Append(nil, random[log.Identity](seed, 0.8)))
		f.Add(codec.Append(nil, random[planned](seed, 0.5)))
		f.Add(codec.Append(nil, random[odd](seed, 0.8)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		decodesAlike[log.Message](t, data)
		decodesAlike[log.Identity](t, data)
		decodesAlike[planned](t, data)
		decodesAlike[odd](t, data)
	})
}

// A new field of a kind that plans lack would send every message the slow way.
func TestSlotsAndHeartbeatsNeedNoLibrary(t *testing.T) {
	var messages codec.Of[log.Message]
	var identities codec.Of[log.Identity]
	var others codec.Of[planned]
	for seed := range uint64(50) {
		m := random[log.Message](seed, 0)
		m.Snapshot = nil
		if !messages.Planned(m) || !identities.Planned(random[log.Identity](seed, 0)) || !others.Planned(random[planned](seed, 0.2)) {
			t.Fatalf("seed %d went to go-msgpack", seed)
		}
	}
}

func TestAnAnnouncedLengthAllocatesNothing(t *testing.T) {
	var of codec.Of[[]log.Message]
	data := []byte{0xdc, 0x04, 0x00, 0xc1}
	allocated := func(decode func([]byte) ([]log.Message, error)) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if _, err := decode(data); err == nil {
			t.Fatal("a list that is cut short was decoded")
		}
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	allocated(of.Decode) // draws up the plan
	if got, library := allocated(of.Decode), allocated(codec.Decode[[]log.Message]); got > library+64<<10 {
		t.Errorf("%d bytes were allocated, and %d by go-msgpack alone", got, library)
	}
}

func TestSlicesOfASlabAreApart(t *testing.T) {
	var slab codec.Slab
	var all [][]byte
	for n := range 600 {
		all = append(all, slab.Clone(bytes.Repeat([]byte{byte(n)}, n)))
	}
	for n, b := range all {
		if b == nil || cap(b) != n || !bytes.Equal(b, bytes.Repeat([]byte{byte(n)}, n)) {
			t.Fatalf("slice %d has capacity %d and holds %x", n, cap(b), b)
		}
	}
}

func BenchmarkMessage(b *testing.B) {
	var of codec.Of[log.Message]
	var slab codec.Slab
	m := log.Message{Kind: log.KindRound, To: 1 << 60, Epoch: 1, Slot: 1e5, Round: 5, Body: make([]byte, 36), Seal: 1 << 60}
	m.Life.Session, m.Life.Nonce, m.Life.Writes = 1<<60, 1<<60, 1e5
	data := codec.Append(nil, &m)
	for name, f := range map[string]func() error{
		"encode/library": func() error { data = codec.Append(data[:0], &m); return nil },
		"encode/plan":    func() error { data = of.Append(data[:0], &m); return nil },
		"decode/library": func() error { return codec.DecodeInto(data, new(log.Message)) },
		"decode/plan":    func() error { return of.DecodeInto(data, new(log.Message), &slab) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := f(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
