package typed

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var seeds = flag.Uint64("seeds", 300, "how many random types each test tries")

// forRandomValues calls try with a few values of each of many types.
func forRandomValues(t *testing.T, odd bool, try func(sent reflect.Value) error) {
	for seed := range *seeds {
		g := generator{rand.New(rand.NewPCG(seed, 0)), odd}
		typ := g.typ(1 + g.IntN(4))
		for range 8 {
			sent := g.value(typ, 7)
			if err := try(sent); err != nil {
				t.Errorf("seed %d: %v\n%s\nsent %+v", seed, err, typ, sent)
				break
			}
		}
	}
}

// proposed is what proposal does, for a type that is not known at compile time.
func proposed(sent reflect.Value) ([]byte, error) {
	data, err := msgpackCodec{}.Marshal(sent.Addr().Interface())
	if err != nil {
		return nil, err
	}
	return withResets(data, reflect.New(sent.Type()).Interface())
}

// arrives decodes data, and returns an error unless that gives sent.
func arrives(sent reflect.Value, data []byte, unmarshal func([]byte, any) error) error {
	got := reflect.New(sent.Type())
	if err := unmarshal(data, got.Interface()); err != nil {
		return err
	}
	if !same(sent, got.Elem(), false) || shares(got.Elem(), map[uintptr]bool{}) {
		return fmt.Errorf("got %+v from %x", got.Elem(), data)
	}
	return nil
}

func TestRandomOrdinaryValuesArriveWholeOnEveryRelease(t *testing.T) {
	t.Parallel()
	misread := 0
	forRandomValues(t, false, func(sent reflect.Value) error {
		logged, err := marshal(sent.Addr().Interface()) // as the first release proposed it
		if err != nil {
			return err
		}
		if err := arrives(sent, logged, msgpackCodec{}.Unmarshal); err != nil {
			return fmt.Errorf("an old command: %w", err)
		}
		if arrives(sent, logged, libraryUnmarshal) != nil {
			misread++
		}
		data, err := proposed(sent)
		if err != nil {
			return err
		}
		if err := arrives(sent, data, libraryUnmarshal); err != nil {
			return fmt.Errorf("on an old node: %w", err)
		}
		return arrives(sent, data, msgpackCodec{}.Unmarshal)
	})
	if t.Logf("go-msgpack alone misreads %d values", misread); misread == 0 {
		t.Error("the values are too simple")
	}
}

func TestRandomValuesArriveWholeOrAreRefused(t *testing.T) {
	t.Parallel()
	accepted, refused := 0, 0
	forRandomValues(t, true, func(sent reflect.Value) error {
		logged, unencodable := marshal(sent.Addr().Interface())
		data, err := proposed(sent)
		if err != nil {
			refused++
			// The comparison cannot tell what the bytes of a value in an interface lack.
			if unencodable == nil && !strings.Contains(err.Error(), ".(") && arrives(sent, logged, libraryUnmarshal) == nil {
				return fmt.Errorf("it used to arrive whole: %w", err)
			}
			return nil
		}
		accepted++
		if err := arrives(sent, logged, msgpackCodec{}.Unmarshal); err != nil {
			return fmt.Errorf("as a result or an old command: %w", err)
		}
		return arrives(sent, data, msgpackCodec{}.Unmarshal)
	})
	if t.Logf("%d accepted, %d refused", accepted, refused); refused == 0 || accepted < refused {
		t.Error("the values are too simple or too odd")
	}
}

// same is reflect.DeepEqual, but for the changes that docs/typed.md allows. It uses none of the code under test.
func same(sent, got reflect.Value, emptyIsNil bool) bool {
	switch kind := sent.Kind(); {
	case sent.Type() == reflect.TypeFor[time.Time]():
		return sent.Interface().(time.Time).Equal(got.Interface().(time.Time))
	case sent.Type() == reflect.TypeFor[netip.Addr]():
		return sent.Equal(got)
	case sent.CanFloat():
		return fmt.Sprint(sent) == fmt.Sprint(got)
	case kind == reflect.Interface:
		return sameInAny(sent.Elem(), got)
	case kind == reflect.Pointer:
		return sent.IsNil() == got.IsNil() && (sent.IsNil() || same(sent.Elem(), got.Elem(), emptyIsNil))
	case kind == reflect.Struct:
		for i := range sent.NumField() {
			// A field of an embedded struct may be shadowed, and so be nil where it was empty.
			f := sent.Type().Field(i)
			if !same(sent.Field(i), got.Field(i), emptyIsNil || f.Anonymous || f.Tag != "") {
				return false
			}
		}
		return true
	case kind != reflect.Map && kind != reflect.Slice && kind != reflect.Array:
		return sent.Equal(got)
	case sent.Len() != got.Len(), kind != reflect.Array && !emptyIsNil && sent.IsNil() != got.IsNil():
		return false
	case kind == reflect.Map:
		for key, elem := range sent.Seq2() {
			found := false
			for k, e := range got.Seq2() {
				found = found || (same(key, k, false) && same(elem, e, false))
			}
			if !found {
				return false
			}
		}
		return true
	default:
		for i := range sent.Len() {
			if !same(sent.Index(i), got.Index(i), emptyIsNil) {
				return false
			}
		}
		return true
	}
}

// sameInAny reports whether got, which has lost its type, still has all the data of sent.
func sameInAny(sent, got reflect.Value) bool {
	if !sent.IsValid() {
		return got.IsNil()
	}
	data, err := marshal(got.Interface())
	back := reflect.New(sent.Type())
	return err == nil && msgpackCodec{}.Unmarshal(data, back.Interface()) == nil && same(sent, back.Elem(), false)
}

// shares reports whether two parts of v are the same memory.
func shares(v reflect.Value, seen map[uintptr]bool) bool {
	var parts []reflect.Value
	own := false
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		if !v.IsNil() {
			parts, own = append(parts, v.Elem()), v.Kind() == reflect.Pointer && v.Elem().Type().Size() > 0
		}
	case reflect.Map, reflect.Slice, reflect.Array:
		for _, elem := range v.Seq2() {
			parts = append(parts, elem)
		}
		own = (v.Kind() == reflect.Map && !v.IsNil()) || (v.Kind() == reflect.Slice && v.Len() > 0 && v.Type().Elem().Size() > 0)
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Type().Field(i).IsExported() {
				parts = append(parts, v.Field(i))
			}
		}
	}
	if own {
		if seen[v.Pointer()] {
			return true
		}
		seen[v.Pointer()] = true
	}
	return slices.ContainsFunc(parts, func(part reflect.Value) bool { return shares(part, seen) })
}
