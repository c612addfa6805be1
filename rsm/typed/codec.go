package typed

import (
	"fmt"
	"reflect"
)

// Codec turns commands and results into bytes and back. Its methods have the
// form of those in encoding/json, and are always given a pointer to the value.
// They are called concurrently. A panic in one counts as an error.
type Codec interface {
	// Marshal must give equal values the same bytes on every node, as replicas
	// compare their results.
	Marshal(v any) ([]byte, error)
	// Unmarshal must depend on nothing but data, and neither change nor keep it.
	Unmarshal(data []byte, v any) error
}

func orMsgpack(c Codec) Codec {
	if c == nil {
		return msgpackCodec{}
	}
	return c
}

func encode[T any](c Codec, v *T) (data []byte, err error) {
	defer func() { err = failure("encode", v, err, recover()) }()
	return c.Marshal(v)
}

func decode[T any](c Codec, data []byte) (v T, err error) {
	defer func() { err = failure("decode", &v, err, recover()) }()
	err = c.Unmarshal(data, &v)
	return v, err
}

// proposal returns the bytes to propose for a command, if they can be decoded.
// Once in the log, others could be applied by a later release that does decode them.
func proposal[C any](c Codec, cmd *C) ([]byte, error) {
	data, err := encode(c, cmd)
	if err != nil {
		return nil, err
	}
	if _, ok := c.(msgpackCodec); ok && shapeOf(reflect.TypeFor[C]()).reuses {
		return forAllReleases[C](data)
	}
	_, err = decode[C](c, data)
	return data, err
}

func forAllReleases[C any](encoded []byte) (data []byte, err error) {
	var v C
	defer func() { err = failure("decode", &v, err, recover()) }()
	return withResets(encoded, &v)
}

func failure[T any](verb string, v *T, err error, panicked any) error {
	if panicked != nil {
		err = fmt.Errorf("panic: %v", panicked)
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w to %s a %T: %w", ErrCodec, verb, *v, err)
}
