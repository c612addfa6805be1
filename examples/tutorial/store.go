package main

import (
	"bytes"
	"encoding/json"
	"io"
)

// put is the only command.
type put struct {
	Key   string
	Value []byte
}

// store is the state machine. The node calls its methods one at a time, so it needs no lock.
type store struct{ values map[string][]byte }

func newStore() *store { return &store{values: map[string][]byte{}} }

// Apply runs on every node, with the same commands in the same order.
func (s *store) Apply(_ uint64, cmd []byte) []byte {
	var p put
	if err := json.Unmarshal(cmd, &p); err != nil {
		return []byte("bad command") // a panic would stop every node
	}
	_, existed := s.values[p.Key]
	s.values[p.Key] = p.Value
	if existed {
		return []byte("replaced")
	}
	return []byte("created")
}

// Snapshot returns a copy of the state, which later commands do not change.
func (s *store) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(s.values)
	return bytes.NewReader(data), err
}

// Restore replaces the whole state with a snapshot.
func (s *store) Restore(r io.Reader) error {
	clear(s.values)
	return json.NewDecoder(r).Decode(&s.values)
}
