package typed

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

type point struct{ X, Y int }

type varied struct {
	point
	Names   map[string]int
	Numbers map[int64][]string
	Points  map[point]map[uint16]bool
	Addrs   map[netip.Addr]float32
	Any     any
	Signed  []int64
	Bytes   [][]byte
	Texts   []string
	Times   []time.Time
	Float   float64
	Next    *varied
}

// newVaried has every form that the encoder writes.
func newVaried(size int) varied {
	v := varied{
		point: point{1, 2}, Names: map[string]int{}, Numbers: map[int64][]string{}, Points: map[point]map[uint16]bool{},
		Addrs: map[netip.Addr]float32{}, Float: math.Pi, Next: &varied{Any: uint64(math.MaxUint64)},
		Times: []time.Time{time.Unix(1, 0).UTC(), time.Unix(1, 1).UTC(), time.Unix(-1, 1).UTC()},
	}
	loose := map[any]any{}
	for i := range size {
		v.Names[fmt.Sprint(i)], v.Numbers[int64(-i)] = i, []string{"x"}
		v.Points[point{i, -i}] = map[uint16]bool{1: true, 300: false}
		v.Addrs[netip.AddrFrom4([4]byte{127, 0, 0, byte(i)})], loose[fmt.Sprint(i)] = 0.5, "y"
		v.Signed = append(v.Signed, 1<<(i%63), -1<<(i%63))
	}
	for _, n := range []int{1, size, size * size, size * size * size} {
		v.Bytes, v.Texts = append(v.Bytes, make([]byte, n)), append(v.Texts, strings.Repeat("t", n))
	}
	v.Any = loose
	return v
}

func TestMsgpackIsDeterministicAndLosesNothing(t *testing.T) {
	want := MustEncode(newVaried(64), nil)
	for range 20 {
		if !bytes.Equal(MustEncode(newVaried(64), nil), want) {
			t.Fatal("equal values have different encodings")
		}
	}
	got, err := decode[varied](msgpackCodec{}, want)
	clear(want) // what Apply keeps must not share the batch's memory
	if err != nil || !reflect.DeepEqual(got, newVaried(64)) {
		t.Fatal("the value has changed", err)
	}
	long := map[int][]bool{0: make([]bool, 1<<16)}
	for i := range 1 << 16 {
		long[i+1] = nil
	}
	if got, err := decode[map[int][]bool](msgpackCodec{}, MustEncode(long, nil)); err != nil || !reflect.DeepEqual(got, long) {
		t.Fatal("the long map has changed", err)
	}
}

// Logs hold these bytes, and replicas of different releases compare them.
func TestFormatIsFixed(t *testing.T) {
	type sample struct {
		Z map[string]int
		B []byte
		A time.Time
	}
	got := hex.EncodeToString(MustEncode(sample{map[string]int{"b": -1, "a": 1}, []byte{7}, time.Unix(2, 0)}, nil))
	if want := "83" + "a141d6ff00000002" + "a142c40107" + "a15a82a16101a162ff"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestTypesCanEvolve(t *testing.T) {
	type before struct {
		Key, Gone string
		N         int
	}
	type after struct {
		Added []int  `codec:",omitempty"`
		N     int    `codec:"N"`
		Name  string `codec:"Key"`
	}
	if got, err := decode[after](msgpackCodec{}, MustEncode(before{"k", "g", 3}, nil)); err != nil || !reflect.DeepEqual(got, after{N: 3, Name: "k"}) {
		t.Error(got, err)
	}
	if got, err := decode[before](msgpackCodec{}, MustEncode(after{[]int{1}, 3, "k"}, nil)); err != nil || got != (before{Key: "k", N: 3}) {
		t.Error(got, err)
	}
	plain := struct {
		Key string
		N   int
	}{"k", 3}
	if got, want := MustEncode(after{N: 3, Name: "k"}, nil), MustEncode(plain, nil); !bytes.Equal(got, want) {
		t.Errorf("an empty new field changes the result from %x to %x", want, got)
	}
}

func TestBadBytesAreAnError(t *testing.T) {
	inField := func(name, value string) string { return "\x81" + string(MustEncode(name, nil)) + value }
	for name, c := range map[string]struct{ data, cause string }{
		"nothing":          {"", "cut short"},
		"two values":       {"\x80\x80", "1 bytes follow"},
		"another type":     {inField("Float", "\xa1x"), "cannot decode"},
		"a huge list":      {inField("Signed", "\xdd\xff\xff\xff\xff"), "cut short"},
		"huge bytes":       {inField("Any", "\xc6\xff\xff\xff\xff"), "cut short"},
		"empty extensions": {inField("Unknown", strings.Repeat("\xc7\x00\x01", 5<<20)+"\xc0"), "extension is empty"},
		"deep lists":       {inField("Any", strings.Repeat("\x91", 1<<20)+"\xc0"), "depth"},
		"deep and unknown": {inField("Unknown", strings.Repeat("\x91", 1<<20)+"\xc0"), "depth"},
		"deep structs":     {strings.Repeat("\x81\xa4Next", 1<<18) + "\xc0", "depth"},
	} {
		if _, err := decode[varied](msgpackCodec{}, []byte(c.data)); !errors.Is(err, ErrCodec) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, want %q", name, err, c.cause)
		}
	}
	whole := MustEncode(newVaried(3), nil)
	for n := range whole {
		if err := wellFormed(whole[:n]); !errors.Is(err, errShort) {
			t.Fatalf("%d of %d bytes: %v", n, len(whole), err)
		}
	}
}

func TestACycleIsAnError(t *testing.T) {
	var v varied
	v.Next = &v
	if _, err := encode(msgpackCodec{}, &v); !errors.Is(err, ErrCodec) {
		t.Fatal(err)
	}
}

func TestTypesThatWouldLoseData(t *testing.T) {
	type hidden struct{ n int }
	type failing struct{ Err error }
	type nested struct{ Sums map[string][]*big.Int }
	type excused struct {
		Err   error     `codec:"-"`
		Ready chan bool `json:"-"`
	}
	for _, c := range []struct {
		value any
		cause string
	}{
		{varied{}, ""}, {excused{}, ""}, {struct{}{}, ""},
		{hidden{n: 1}, "typed.hidden.n, which is not exported"},
		{&failing{}, "typed.failing.Err, as error is an interface"},
		{nested{}, "typed.nested.Sums.neg, which is not exported"},
		{[]chan int{}, "which is a chan int"},
		{map[complex64]int{}, "which is a complex64"},
	} {
		if err := carried(reflect.TypeOf(c.value)); (err == nil) != (c.cause == "") || !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("%T: got %v, want %q", c.value, err, c.cause)
		}
	}
}
