package typed

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"

	"github.com/heardof/heardof/internal/testkit"
)

// This file has the types that reflect.StructOf cannot make for the random tests.

type (
	set[K comparable] map[K]struct{}
	trie[V any]       struct {
		Value V                  `json:"value,omitempty"`
		Kids  map[string]trie[V] `json:"kids"`
	}
	audit struct {
		By   sql.NullString `json:"by,omitempty"`
		When sql.NullTime
	}
	host struct {
		audit
		*Base
		IP     net.IP
		Addr   netip.Addr `codec:"addr,omitempty" json:"-"`
		Home   *url.URL
		Query  url.Values
		Raw    json.RawMessage `json:"raw"`
		UUID   [16]byte
		Ports  set[uint16]
		Routes set[netip.Prefix]
		Seen   map[time.Time]sql.Null[[]string]
		Extra  map[string]any
	}
)

func hosts() []host {
	at := time.Unix(5, 6).UTC()
	return []host{
		{
			audit{sql.NullString{String: "ada", Valid: true}, sql.NullTime{Time: at, Valid: true}}, &Base{"1"}, net.IPv4(127, 0, 0, 1),
			netip.IPv6Loopback(), &url.URL{Path: "p"}, url.Values{"a": {"1"}, "b": nil}, json.RawMessage("{}"), [16]byte{1}, set[uint16]{1: {}, 2: {}},
			set[netip.Prefix]{netip.MustParsePrefix("127.0.0.0/8"): {}, {}: {}},
			map[time.Time]sql.Null[[]string]{{}: {V: []string{"x"}}, at: {V: []string{"y"}, Valid: true}},
			map[string]any{"a": []any{}, "b": map[any]any{nil: at, 0.5: []byte{1}}, "c": nil},
		},
		{IP: net.IP{}, Query: url.Values{}, Raw: json.RawMessage{}, Ports: set[uint16]{}, Extra: map[string]any{}},
		{},
	}
}

// keepsOnEveryRelease checks v as an old command, and as a new one on an old and on a new node.
func keepsOnEveryRelease[T any](t *testing.T, v T) {
	t.Helper()
	keeps(t, v)
	logged, _ := encode(firstRelease{}, &v)
	if got, err := decode[T](msgpackCodec{}, logged); err != nil || !reflect.DeepEqual(got, v) {
		t.Errorf("an old command gives %+v and %v, want %+v", got, err, v)
	}
	_, sent, _ := echoed(v)
	if got, err := decode[T](firstRelease{}, sent); err != nil || !reflect.DeepEqual(got, v) {
		t.Errorf("an old node gets %+v and %v, want %+v", got, err, v)
	}
}

func TestDeclaredTypesArriveWholeFromManyGoroutines(t *testing.T) {
	testkit.Must(t, carried(reflect.TypeFor[trie[host]]()))
	h := hosts()
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			keepsOnEveryRelease(t, h)
			keepsOnEveryRelease(t, trie[host]{Kids: map[string]trie[host]{"a": {Value: h[0]}, "b": {Value: h[1]}, "c": {}}})
			keepsOnEveryRelease(t, map[string]*host{"a": &h[0], "b": &h[1], "c": nil})
			keepsOnEveryRelease(t, set[audit]{h[0].audit: {}, {}: {}})
			keeps(t, map[string]host{"a": h[0], "b": h[1], "c": h[2]}) // an old node shares the embedded pointer
		})
	}
	group.Wait()
}

func TestStructsInAMapCanEvolve(t *testing.T) {
	type grown struct {
		Groups map[string]account `codec:",omitempty"`
		Roles  []string
	}
	_, sent, err := echoed(map[string]grown{"alice": {accounts(), []string{"reader"}}, "bob": {Roles: []string{"admin"}}})
	testkit.Must(t, err)
	want := map[string]account{"alice": {Roles: []string{"reader"}}, "bob": {Roles: []string{"admin"}}}
	for _, codec := range []Codec{firstRelease{}, msgpackCodec{}} {
		if got, err := decode[map[string]account](codec, sent); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%T: got %v and %v", codec, got, err)
		}
	}
}

// A field that two embedded pointers share is decoded into the first, even if it is empty.
func TestOneEmbeddedPointerDoesNotArriveAsAnother(t *testing.T) {
	type Put struct{ Key, Value string }
	type Drop struct{ Key string }
	type command struct {
		*Put
		*Drop
	}
	refuses(t, command{Drop: &Drop{}}, "typed.command.Put, which would arrive")
	keeps(t, command{Put: &Put{Value: "v"}})
}

func TestAnEmptyMapDoesNotClearAFieldOfItsName(t *testing.T) {
	type twice struct {
		V any
		M map[string]int `codec:"V"`
	}
	held := map[any]any{"a": "b"}
	data, err := proposal(msgpackCodec{}, &twice{held, map[string]int{}})
	testkit.Must(t, err)
	if got, err := decode[twice](msgpackCodec{}, data); err != nil || !reflect.DeepEqual(got.V, held) {
		t.Error(got, err)
	}
}

// words is written in another order each time, as by a method that ranges over a map.
type words set[string]

func (w words) MarshalBinary() (data []byte, _ error) {
	for word := range w {
		data = fmt.Append(data, word, " ")
	}
	return data, nil
}

func (w *words) UnmarshalBinary(data []byte) error {
	*w = words{}
	for word := range strings.FieldsSeq(string(data)) {
		(*w)[word] = struct{}{}
	}
	return nil
}

func TestAnInheritedMethodNeedNotBeDeterministic(t *testing.T) {
	type post struct {
		words
		Title string
	}
	tags := words{"a": {}, "b": {}, "c": {}, "d": {}, "e": {}, "f": {}}
	for i := 0; i < 20 && !t.Failed(); i++ {
		refuses(t, post{tags, "lost"}, "typed.post.Title, which is left out")
		keeps(t, post{words: tags})
	}
}

// guarded leaves an unexported map to go-msgpack.
type guarded struct{ users, cache map[string]account }

func (g *guarded) CodecEncodeSelf(e *msgpack.Encoder) { e.MustEncode(g.users) }
func (g *guarded) CodecDecodeSelf(d *msgpack.Decoder) { d.MustDecode(&g.users) }

// listing writes its map as a list, in no fixed order.
type listing struct{ seen map[string]sql.NullTime }

type listed struct {
	Name string
	At   sql.NullTime
}

func (l *listing) CodecEncodeSelf(e *msgpack.Encoder) {
	var list []listed
	for name, at := range l.seen {
		list = append(list, listed{name, at})
	}
	e.MustEncode(list)
}

func (l *listing) CodecDecodeSelf(d *msgpack.Decoder) {
	var list []listed
	d.MustDecode(&list)
	l.seen = map[string]sql.NullTime{}
	for _, each := range list {
		l.seen[each.Name] = each.At
	}
}

func TestASelferMayRangeOverItsMap(t *testing.T) {
	at := time.Unix(5, 0)
	for range 50 {
		delivers(t, listing{map[string]sql.NullTime{"a": {Time: at}, "b": {}}}, listing{map[string]sql.NullTime{"a": {Time: at.UTC()}, "b": {}}})
	}
}

func TestAnUnexportedMapOfASelferIsNotMixedUp(t *testing.T) {
	refuses(t, guarded{users: accounts()}, "has a map that its CodecDecodeSelf does not restore")
	keeps(t, guarded{users: map[string]account{"a": {Note: "alone"}}})
	delivers(t, guarded{cache: accounts()}, guarded{})
}

func TestKeysThatOlderNodesCannotDecodeAreRefused(t *testing.T) {
	type key any
	_, _, err := echoed(map[*int]bool{nil: true})
	_, _, other := echoed(map[key]bool{[1]byte{}: true})
	if err == nil || other == nil {
		t.Error(err, other)
	}
}
