package typed

import (
	"errors"
	"math"
	"reflect"
	"sync"

	msgpack "github.com/hashicorp/go-msgpack/v2/codec"
)

// msgpackCodec is the default Codec. Its options are part of the stored format.
type msgpackCodec struct{}

// maxDepth is the first level of nesting that is too deep to decode.
const maxDepth = 256

var handle = func() *msgpack.MsgpackHandle {
	h := &msgpack.MsgpackHandle{WriteExt: true}
	h.Canonical = true
	h.CheckCircularRef = true
	h.MaxDepth = maxDepth
	// With a lower limit, large values are copied again and again as they grow.
	// wellFormed sees to it that the bytes which a length announces are there.
	h.MaxInitLen = math.MaxInt32
	return h
}()

var (
	encoders = sync.Pool{New: func() any { return msgpack.NewEncoderBytes(new([]byte), handle) }}
	decoders = sync.Pool{New: func() any { return msgpack.NewDecoderBytes(nil, handle) }}
)

// Marshal implements Codec. It refuses a value that would not arrive whole.
func (msgpackCodec) Marshal(v any) ([]byte, error) {
	if err := whole(reflect.ValueOf(v).Elem()); err != nil {
		return nil, err
	}
	return marshal(v)
}

// Unmarshal implements Codec.
func (msgpackCodec) Unmarshal(data []byte, v any) error { return unmarshal(data, v, nil) }

func marshal(v any) ([]byte, error) {
	e, data := encoders.Get().(*msgpack.Encoder), make([]byte, 0, 64)
	e.ResetBytes(&data)
	if err := e.Encode(v); err != nil {
		return nil, err
	}
	encoders.Put(e)
	return data, nil
}

func unmarshal(data []byte, v any, resets *[]reset) error {
	if err := wellFormed(data); err != nil {
		return err
	}
	into := reflect.ValueOf(v).Elem()
	s := shapeOf(into.Type())
	if s.direct {
		return libraryUnmarshal(data, v)
	}
	if tooDeep(data) {
		return errors.New("the maximum depth is exceeded")
	}
	d := decoder{library: decoders.Get().(*msgpack.Decoder), data: data, resets: resets}
	if err := d.value(s, into); err != nil {
		return err
	}
	decoders.Put(d.library)
	return nil
}

// libraryUnmarshal leaves all to go-msgpack. The data must be well formed.
func libraryUnmarshal(data []byte, v any) error {
	d := decoders.Get().(*msgpack.Decoder)
	d.ResetBytes(data)
	if err := d.Decode(v); err != nil {
		return err
	}
	decoders.Put(d)
	return nil
}
