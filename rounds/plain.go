package rounds

import (
	"fmt"
	"reflect"
	"slices"
)

var valueType = reflect.TypeFor[Value]()

// checkPlain rejects a type that would not survive being stored and read back.
// An unexported field, for one, would be forgotten silently at a restart.
func checkPlain(t reflect.Type) error {
	switch t.Kind() {
	case reflect.Bool, reflect.String,
		reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return nil
	case reflect.Array:
		return checkPlain(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			f := t.Field(i)
			if !f.IsExported() || f.Anonymous || f.Tag != "" {
				return fmt.Errorf("field %s of %s must be exported, named and without a tag, or it cannot be stored", f.Name, t)
			}
			if err := checkPlain(f.Type); err != nil {
				return err
			}
		}
		return nil
	default:
		return fmt.Errorf("%s is not plain data, so it cannot be stored", t)
	}
}

// appendValues adds to dst each Value inside v that is neither zero nor in dst.
func appendValues(dst []Value, v reflect.Value) []Value {
	switch {
	case v.Type() == valueType:
		if value, _ := reflect.TypeAssert[Value](v); value != (Value{}) && !slices.Contains(dst, value) {
			dst = append(dst, value)
		}
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			dst = appendValues(dst, v.Field(i))
		}
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			dst = appendValues(dst, v.Index(i))
		}
	}
	return dst
}
