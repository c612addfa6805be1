package kv

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/hashicorp/go-msgpack/v2/codec"
)

// A record is a frame, a head in MessagePack, and a raw value. The value stays
// out of the head because the codec takes quadratic time to read a large one.
type frame struct {
	Version               uint8
	HeadBytes, ValueBytes uint32
}

const (
	version        = 1
	maxRecordBytes = 128 << 20 // more than any command that the log carries
)

// An unknown field is an error: it could be a condition that a later release added.
var msgpack = func() *codec.MsgpackHandle {
	h := &codec.MsgpackHandle{WriteExt: true}
	h.ErrorIfNoField = true
	return h
}()

func encode(head any, value []byte) []byte {
	var packed []byte
	codec.NewEncoderBytes(&packed, msgpack).MustEncode(head) // this file's types always encode
	f := binary.BigEndian.AppendUint32([]byte{version}, uint32(len(packed)))
	return slices.Concat(binary.BigEndian.AppendUint32(f, uint32(len(value))), packed, value)
}

// decode fills in head, and returns a copy of the value.
func decode(r io.Reader, head any) ([]byte, error) {
	var f frame
	if err := binary.Read(r, binary.BigEndian, &f); err != nil {
		return nil, err
	}
	size := uint64(f.HeadBytes) + uint64(f.ValueBytes)
	if f.Version != version {
		return nil, fmt.Errorf("a record has version %d, and this release reads only %d", f.Version, version)
	} else if size > maxRecordBytes {
		return nil, fmt.Errorf("a record claims %d bytes, and the limit is %d", size, maxRecordBytes)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, err
	}
	return data[f.HeadBytes:], codec.NewDecoderBytes(data[:f.HeadBytes], msgpack).Decode(head)
}
