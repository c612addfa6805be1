package typed

import "fmt"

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

func failure[T any](verb string, v *T, err error, panicked any) error {
	if panicked != nil {
		err = fmt.Errorf("panic: %v", panicked)
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w to %s a %T: %w", ErrCodec, verb, *v, err)
}
