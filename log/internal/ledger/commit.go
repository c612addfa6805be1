package ledger

import (
	"iter"

	"github.com/heardof/heardof/log/internal/wire"
)

// Commit is one step for the state machine. It has one of Bundles, Read, Capture
// and Restore, or for a slot without commands, none.
type Commit struct {
	// Slot is the last slot that this step completes.
	Slot uint64
	// Bundles are the commands to apply. Repeats have been taken out.
	Bundles []Bundle
	// Read, unless zero, is a ticket from Replica.Read that may now be served.
	Read uint64
	// Capture asks for a snapshot of the state as it is, with this Slot and
	// Ledger. Later steps need not wait for Replica.Captured.
	Capture *wire.Snapshot
	// Restore is a snapshot to replace the state with. Lost are the numbers of
	// this replica's own bundles that are in it, and so will give no results.
	Restore *wire.Snapshot
	Lost    []uint64
	// Stateless marks the only steps that a witness's runtime gets. They change no state: Lost
	// have committed without results, and a Read must be refused.
	Stateless bool
}

// Commands returns how many commands the Bundles hold.
func (c *Commit) Commands() (count uint64) {
	for _, b := range c.Bundles {
		count += b.count
	}
	return count
}

// Key marks a command whose repeats the state machine is to recognise. The zero
// Key is none. The log only carries it.
type Key [16]byte

// Command is one command of the user's.
type Command struct {
	Key  Key
	Data []byte
	// Term, unless zero, is the only one in which the command may be applied.
	Term uint64
}

// Bundle is the commands of one call to Replica.Propose or Submit.
type Bundle struct {
	// Own is the number that Propose returned, if this replica made the bundle
	// since it last started. Otherwise it is zero.
	Own uint64
	// Term is the latest that had begun when the bundle committed. A command that names
	// another keeps its index, and must not be applied.
	Term uint64

	index, count uint64
	payload      []byte
	ordered      bool
}

// Commands yields each command with its index, which counts all commands of the
// log from 1. The bytes must not be changed.
func (b Bundle) Commands() iter.Seq2[uint64, Command] {
	return func(yield func(uint64, Command) bool) {
		index := b.index
		for rest := b.payload; len(rest) > 0; index++ {
			var command Command
			if command, rest, _ = cutCommand(rest, b.ordered); !yield(index, command) {
				return
			}
		}
	}
}
