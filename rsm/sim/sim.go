// Package sim tests your state machine in a simulated cluster.
//
// It runs the production replication code in virtual time, through crashes,
// partitions and lost messages drawn from a seed, with your FSM on every node.
// It reports an FSM that is not deterministic, or whose Restore does not bring
// back what its Snapshot saw. It also holds ApplyBatch, one command at a time,
// against Apply, and compares StateHashes. It uses no network, disk or clock.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/heardof/heardof/algorithms"
	engine "github.com/heardof/heardof/internal/sim"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/rsm"
)

// Config describes a test. NewFSM and Command are needed.
type Config struct {
	// NewFSM returns a state machine in its initial state. It is called many
	// times, and the results must share nothing. They are never closed, so keep them in memory.
	NewFSM func() rsm.FSM
	// Command returns a command to propose, using only r for its choices.
	// Include commands that read: their results show differences in state.
	Command func(r *rand.Rand) []byte

	// Algorithm and Nodes describe the cluster. The defaults are LastVoting and 3.
	Algorithm rounds.Algorithm
	Nodes     int
	// Seed is the first seed and Runs is how many to try. The defaults are 1 and 20.
	Seed uint64
	Runs int
	// SnapshotsVary turns off comparing snapshots. Without it, snapshots of
	// equal states must hold the same bytes, though in any order, so writing
	// out a map is fine and compressing or checksumming one may not be.
	SnapshotsVary bool
}

// Run returns nil if all runs pass. Otherwise its error says what went wrong,
// and gives the Seed that shows it again.
func Run(cfg Config) error {
	if cfg.NewFSM == nil || cfg.Command == nil || cfg.Runs < 0 {
		return errors.New("sim: a Config needs NewFSM and Command, and no negative Runs")
	}
	initial, err := snapshot(cfg.NewFSM())
	if err != nil {
		return fmt.Errorf("sim: %w", err)
	}
	e := &effect{initial: histogram(initial)}
	o := engine.Options{
		Algorithm: cfg.Algorithm, Nodes: cmp.Or(cfg.Nodes, 3), Command: cfg.Command,
		NewFSM: func(r *rand.Rand) engine.FSM { return newAudit(&cfg, e, r) },
	}
	if o.Algorithm == nil {
		o.Algorithm = algorithms.LastVoting()
	}
	if _, err := log.Check(o.Algorithm, o.Nodes); err != nil {
		return fmt.Errorf("sim: %w", err)
	}
	for i := range cmp.Or(cfg.Runs, 20) {
		o.Seed = cmp.Or(cfg.Seed, 1) + uint64(i)
		if _, err := engine.Run(o); err != nil {
			return fmt.Errorf("sim: %w\nto see it again, set Seed: %d, Runs: 1", err, o.Seed)
		}
	}
	if !e.seen {
		return errors.New("sim: no command changed what Snapshot writes, so nothing was tested; does the FSM understand what Command returns?")
	}
	return nil
}
