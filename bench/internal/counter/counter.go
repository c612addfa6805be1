// Package counter is an FSM that costs next to nothing.
package counter

import (
	"fmt"
	"io"
	"strings"
)

// FSM counts its commands.
type FSM struct{ N uint64 }

// Apply counts a command.
func (c *FSM) Apply(uint64, []byte) []byte { c.N++; return nil }

// Count returns the number of commands applied.
func (c *FSM) Count() uint64 { return c.N }

// Snapshot returns the count.
func (c *FSM) Snapshot() (io.WriterTo, error) { return strings.NewReader(fmt.Sprint(c.N)), nil }

// Restore sets the count.
func (c *FSM) Restore(r io.Reader) error { _, err := fmt.Fscan(r, &c.N); return err }
