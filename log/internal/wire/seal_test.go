package wire

import (
	"reflect"
	"slices"
	"testing"
)

// leaves calls f for each number, flag and text in v, and first gives each
// pointer and list something to hold.
func leaves(v reflect.Value, path string, f func(path string, v reflect.Value)) {
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		leaves(v.Elem(), path, f)
	case reflect.Slice, reflect.Array:
		if v.Len() == 0 {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		leaves(v.Index(0), path, f)
	case reflect.Struct:
		for i := range v.NumField() {
			leaves(v.Field(i), path+"."+v.Type().Field(i).Name, f)
		}
	default:
		f(path, v)
	}
}

func TestTheSealCoversAllButWhatRelaysChangeAndAlgorithmsCheck(t *testing.T) {
	unsealed := []string{".To", ".Value", ".Body", ".Data", ".SecondSeal", ".Detour.Hops",
		".Detour.From.ID", ".Detour.From.Incarnation", ".Detour.To.ID", ".Detour.To.Incarnation"}
	var m Message
	all := reflect.ValueOf(&m).Elem()
	leaves(all, "", func(string, reflect.Value) {})
	leaves(all, "", func(path string, v reflect.Value) {
		before, second := Seal(&m, 1), SecondSeal(&m)
		switch v.Kind() {
		case reflect.Bool:
			v.SetBool(true)
		case reflect.String:
			v.SetString("x")
		case reflect.Int64:
			v.SetInt(1)
		default:
			v.SetUint(1)
		}
		if covered := Seal(&m, 1) != before || SecondSeal(&m) != second; covered == slices.Contains(unsealed, path) {
			t.Errorf("%s is covered: %t", path, covered)
		}
	})
	if Seal(&m, 1) == Seal(&m, 2) {
		t.Error("the author is not covered")
	}
	// Releases check each other's seals.
	if got := Seal(&m, 1); got != 0xa49d73c543155171 {
		t.Errorf("the seal has changed to %#x", got)
	}
}
