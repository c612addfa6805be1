package execute

import (
	"encoding/binary"
	"fmt"
	"io"
)

// SkipToState reads an image up to what the FSM wrote, and returns the index of its last command.
func SkipToState(r io.Reader) (uint64, error) {
	h, err := readHeader(r)
	if err != nil {
		return 0, err
	}
	for range h.Keys {
		var key imageKey
		if err = binary.Read(r, binary.BigEndian, &key); err == nil {
			_, err = io.CopyN(io.Discard, r, int64(max(key.Length, 0)))
		}
		if err != nil {
			return 0, fmt.Errorf("the idempotency keys: %w", err)
		}
	}
	return h.Audit.Index, nil
}
