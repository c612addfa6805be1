package typed

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

type (
	Base  struct{ ID string }
	Other struct{ ID string }
	// withKey has methods of its own in place of those that it inherits.
	withKey struct {
		time.Time
		Key   string
		cache int
	}
	// upper is written as its text, and read back in capitals.
	upper string
	// handing leaves its map to go-msgpack.
	handing struct{ Users map[string]account }
	// extensible keeps the fields that it does not know.
	extensible struct {
		Users map[string]account
		Extra map[string]any `codec:"-"`
	}
	account struct {
		Roles []string
		Note  string `codec:",omitempty"`
	}
	holder struct{ V any }
)

func (w withKey) MarshalBinary() ([]byte, error) { return fmt.Append(nil, w.Unix(), " ", w.Key), nil }

func (w *withKey) UnmarshalBinary(data []byte) error {
	var seconds int64
	_, err := fmt.Sscan(string(data), &seconds, &w.Key)
	w.Time = time.Unix(seconds, 0).UTC()
	return err
}

func (u upper) MarshalBinary() ([]byte, error) { return []byte(u), nil }

func (u *upper) UnmarshalBinary(data []byte) error {
	*u = upper(bytes.ToUpper(data))
	return nil
}

func (h *handing) CodecEncodeSelf(e *msgpack.Encoder) { e.MustEncode(h.Users) }
func (h *handing) CodecDecodeSelf(d *msgpack.Decoder) { d.MustDecode(&h.Users) }

func (e *extensible) CodecMissingFields() map[string]any { return e.Extra }

func (e *extensible) CodecMissingField(name []byte, v any) bool {
	e.Extra = map[string]any{string(name): v}
	return true
}

func accounts() map[string]account {
	return map[string]account{"alice": {Roles: []string{"reader"}, Note: "new"}, "bob": {Roles: []string{"admin"}}}
}

// refuses checks that a value is not proposed, and that as a result it is reported lost.
func refuses[T any](t *testing.T, v T, cause string) {
	t.Helper()
	testkit.Must(t, carried(reflect.TypeFor[T]())) // Open takes the type
	_, sent, err := echoed(v)
	if fails(t, err, cause, rsm.ErrNotApplied, ErrCodec); sent != nil {
		t.Errorf("%x was proposed", sent)
	}
	m := newMachine(echo[T]{}, nil)
	_, err = m.unpack(m.pack(v))
	fails(t, err, cause, rsm.ErrResultLost, ErrCodec)
}

func delivers[T any](t *testing.T, v, want T) {
	t.Helper()
	if got, _, err := echoed(v); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}

func keeps[T any](t *testing.T, v T) {
	t.Helper()
	delivers(t, v, v)
}

func TestMapsOfStructsArriveWhole(t *testing.T) {
	type key struct {
		Tenant string `json:",omitempty"`
		N      int
	}
	type based struct{ *Base }
	users := accounts()
	keeps(t, users)
	keeps(t, &users)
	keeps(t, []map[string]account{users, nil, {}})
	keeps(t, map[int]struct{ Users map[string]account }{1: {users}, 2: {map[string]account{"bob": {}}}})
	keeps(t, map[key][2]account{{"a", 1}: {users["alice"], users["bob"]}, {"", 2}: {}, {"", 1}: {}})
	keeps(t, map[string]holder{"a": {"text"}, "b": {int64(1)}})
	keeps(t, map[string]based{"a": {&Base{"1"}}, "b": {&Base{"2"}}, "c": {}})
	keeps(t, map[string]flags{"a": 1, "b": 2})
	keeps(t, map[string]url.URL{"a": {Scheme: "x", Host: "a"}, "b": {Path: "b"}})
	keeps(t, extensible{users, map[string]any{"more": "x"}})
}

// The first release wrote logged. Results still have those bytes, as replicas compare them.
func TestTheBytesOfAMapOfStructs(t *testing.T) {
	const (
		alice  = "a5616c696365" + "82" + "a44e6f7465a36e6577" + "a5526f6c657391a6726561646572"
		admin  = "a5526f6c657391a561646d696e"
		logged = "82" + alice + "a3626f62" + "81" + admin
		reset  = "82" + alice + "a3626f62" + "83" + "a5526f6c6573c0" + "a44e6f7465c0" + admin
	)
	data, err := hex.DecodeString(logged)
	testkit.Must(t, err)
	if got := hex.EncodeToString(Wrap(echo[map[string]account]{}, nil).Apply(1, data)); got != "01"+logged {
		t.Errorf("the result is %s", got)
	}
	if _, sent, err := echoed(accounts()); hex.EncodeToString(sent) != reset {
		t.Errorf("proposed %x, %v", sent, err)
	}
	flat := map[string]point{"a": {1, 2}, "b": {}}
	if _, sent, err := echoed(flat); !bytes.Equal(sent, MustEncode(flat, nil)) {
		t.Errorf("a map that go-msgpack decodes well was proposed as %x, %v", sent, err)
	}
}

func TestEmbeddedFields(t *testing.T) {
	type shadowing struct {
		Base
		ID string
	}
	type clashing struct {
		Base
		Other
	}
	type nested struct{ stamped }
	type ambiguous struct {
		time.Time
		netip.Addr
	}
	type pointing struct{ *Roster }
	at := time.Unix(5, 0).UTC()
	refuses(t, stamped{at, "k"}, "typed.stamped.Key, which is left out by the encoding method of the embedded time.Time")
	refuses(t, []nested{{stamped{at, "k"}}}, "[]typed.nested[0].stamped.Key, which is left out")
	refuses(t, shadowing{Base{"a"}, "b"}, "typed.shadowing.Base.ID, which is shadowed by ID")
	refuses(t, clashing{Base{"a"}, Other{"b"}}, `typed.clashing.Other.ID, which shares the name "ID"`)
	refuses(t, clashing{Base: Base{"a"}}, `typed.clashing.Base.ID, which shares the name "ID"`)
	refuses(t, ambiguous{Time: at}, "typed.ambiguous.Time.ext, which is not exported")
	refuses(t, struct{ *url.URL }{&url.URL{Path: "p"}}, ".URL, which is an embedded pointer")
	refuses(t, pointing{&Roster{}}, "typed.pointing.Roster, which points to an empty typed.Roster")
	keeps(t, stamped{Time: at})
	keeps(t, shadowing{ID: "b"})
	keeps(t, clashing{})
	keeps(t, pointing{})
	keeps(t, pointing{&Roster{[]string{}}})
	delivers(t, withKey{at, "k", 1}, withKey{at, "k", 0})
}

type Roster struct{ Names []string }

func TestValuesInAnInterface(t *testing.T) {
	queue := make(chan int, 1)
	queue <- 1
	refuses(t, holder{big.NewInt(7)}, "typed.holder.V.(*big.Int).neg, which is not exported")
	refuses(t, holder{new(big.Int)}, "typed.holder.V.(*big.Int).neg, which is not exported")
	refuses(t, map[string]any{"why": []any{errors.New("x")}}, "[why].([]interface {})[0].(*errors.errorString).s, which is not exported")
	refuses(t, holder{func() {}}, "which is a func()")
	refuses(t, holder{queue}, "which is a chan int")
	refuses(t, holder{time.Time{}}, "is the zero time")
	refuses(t, holder{msgpack.RawExt{Data: []byte{1}, Value: 1}}, "has more than")
	refuses(t, holder{map[point]int{{}: 1}}, "typed.holder.V.(map[typed.point]int), which has a key that cannot be decoded")
	refuses(t, extensible{Extra: map[string]any{"n": big.NewInt(1)}}, ".CodecMissingFields()[n].(*big.Int).neg")
	if len(queue) != 1 {
		t.Error("the channel has been drained")
	}
	delivers(t,
		[]any{1, uint8(200), float32(0.5), []string{"x"}, point{1, 2}, private{Shown: 1}, netip.MustParseAddr("127.0.0.1"), (*int)(nil)},
		[]any{
			int64(1), uint64(200), 0.5, []any{"x"}, map[any]any{"X": int64(1), "Y": int64(2)},
			map[any]any{"Shown": int64(1)}, []byte{127, 0, 0, 1}, nil,
		})
}

func TestOtherLosses(t *testing.T) {
	type patch struct {
		Names *[]string
		Until *time.Time
		Price money `json:",omitempty"`
	}
	at := time.Unix(5, 0)
	refuses(t, patch{Names: new([]string)}, "typed.patch.Names, which points to an empty []string and would arrive as a nil pointer")
	refuses(t, patch{Until: &time.Time{}}, "typed.patch.Until, which points to an empty time.Time")
	refuses(t, patch{Price: money{0, "EUR"}}, "typed.patch.Price, which is tagged omitempty and is not zero")
	refuses(t, map[any]int{1: 1, int8(1): 2}, "has keys that would arrive equal")
	refuses(t, map[time.Time]int{at.UTC(): 1, at.In(time.FixedZone("", 60)): 2}, "has keys that would arrive equal")
	refuses(t, map[float64]int{math.NaN(): 1}, "has NaN in a key")
	refuses(t, map[upper]int{"a": 1}, "has a key that would change")
	refuses(t, handing{accounts()}, "typed.handing, which has a map that its CodecDecodeSelf does not restore")
	keeps(t, patch{Names: &[]string{}, Price: money{1, "EUR"}})
	keeps(t, map[upper]int{"A": 1})
	keeps(t, handing{map[string]account{"a": {Note: "alone"}}})
}

// go-msgpack finds only the cycles that pass through a pointer to a struct, and overflows the stack on others.
func TestCyclesThroughMapsAndSlices(t *testing.T) {
	loop, list := tree{Kids: map[string]tree{}}, []any{nil}
	loop.Kids["self"], list[0] = loop, list
	refuses(t, loop, "..., which contains itself")
	refuses(t, list, "..., which contains itself")
}

func TestTheDepthLimitIsThatOfTheLibrary(t *testing.T) {
	for depth, ok := range map[int]bool{253: true, 254: false} {
		var v any = "x"
		for range depth {
			v = []any{"y", v, []any{}}
		}
		data := MustEncode(map[string]holder{"a": {v}}, nil)
		_, err := decode[map[string]holder](msgpackCodec{}, data)
		if old := libraryUnmarshal(data, new(map[string]holder)); (err == nil) != ok || (old == nil) != ok {
			t.Errorf("at depth %d: %v, and go-msgpack: %v", depth, err, old)
		}
	}
}

func TestACommandThatOlderNodesCannotDecodeIsRefused(t *testing.T) {
	type row struct {
		_struct bool `codec:",toarray"` //nolint:unused // go-msgpack reads the tag
		V       any
	}
	_, sent, err := echoed(map[int]row{1: {V: "text"}, 2: {V: 2}})
	if sent != nil || !strings.Contains(fmt.Sprint(err), "earlier release") {
		t.Fatal(sent, err)
	}
}
