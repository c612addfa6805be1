package sim_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/sim"
)

// tally counts how often it has seen each command.
type tally struct{ counts map[string]int }

func (t *tally) Apply(_ uint64, cmd []byte) []byte {
	t.counts[string(cmd)]++
	return fmt.Append(nil, t.counts[string(cmd)])
}

func (t *tally) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(t.counts)
	return bytes.NewReader(data), err
}

func (t *tally) Restore(r io.Reader) error {
	clear(t.counts)
	return json.NewDecoder(r).Decode(&t.counts)
}

func ExampleRun() {
	err := sim.Run(sim.Config{
		NewFSM:  func() rsm.FSM { return &tally{counts: map[string]int{}} },
		Command: func(r *rand.Rand) []byte { return fmt.Append(nil, "key", r.IntN(50)) },
	})
	fmt.Println(err) // in a test: if err != nil { t.Fatal(err) }
	// Output: <nil>
}
