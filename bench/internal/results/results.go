// Package results holds what the benchmark measures, as it is kept in JSON.
package results

import (
	"errors"
	"fmt"
	"time"
)

// The systems other than heardof's algorithms, and the algorithm of the targets.
const (
	LastVoting = "lastvoting"
	Etcd       = "etcd-raft"
	RaftWAL    = "raft-wal"
	RaftBolt   = "raft-boltdb"
	BareBolt   = "bbolt-alone"
	BareLog    = "journal+bbolt"
	KV         = "kvexample"
)

// Kind is a sort of measurement. The zero Kind is plain load.
type Kind string

// Long and Elections are load with a timeline. Without Groups, Kill, Stop and Idle watch separate
// processes. Form, Restart and Neighbour need Groups.
const (
	Long      Kind = "long"
	Elections Kind = "elections"
	Kill      Kind = "SIGKILL"
	Stop      Kind = "SIGSTOP"
	Idle      Kind = "idle"
	Form      Kind = "form"
	Restart   Kind = "restart"
	Neighbour Kind = "neighbour"
)

// Spec says what a cell measures.
type Spec struct {
	Kind        Kind `json:",omitempty"`
	System      string
	Nodes       int
	Groups      int           `json:",omitempty"` // on that many hosts; 0 is one group of lone nodes
	Clients     int           // with a Rate, the most commands in flight
	Size        int           // bytes in a command
	Reads       int           `json:",omitempty"` // percent of the operations
	AtFollowers bool          `json:",omitempty"`
	RTT         time.Duration `json:",omitempty"`
	Rate        int           `json:",omitempty"` // offered each second; 0 is a closed loop
	Window      int           `json:",omitempty"` // commands that each client keeps in flight; 0 is one call at a time
	Secure      bool          `json:",omitempty"` // mutual TLS between nodes, and a deadline on every call
	Keys        int           `json:",omitempty"` // in a key-value FSM, each with a value of Size; 0 is an FSM that counts
}

// Row returns the plain cell: three nodes, and closed-loop writers at the leader.
func Row(system string, clients, size int) Spec {
	return Spec{System: system, Nodes: 3, Clients: clients, Size: size}
}

// FairShare is the fewest groups that a host coordinates when they count as evenly spread: nine tenths of the mean.
func (s Spec) FairShare() int { return s.Groups * 9 / 10 / s.Nodes }

// Load describes the cell without its system and its size in nodes.
func (s Spec) Load() string {
	groups := ""
	if s.Groups == 1 {
		groups = "1 group, "
	} else if s.Groups > 1 && s.Kind != Neighbour {
		groups = fmt.Sprintf("%d groups, ", s.Groups)
	}
	if s.Clients == 0 {
		return groups + string(s.Kind)
	}
	size := fmt.Sprintf("%d B", s.Size)
	if s.Size%1024 == 0 {
		size = fmt.Sprintf("%d KiB", s.Size/1024)
	}
	text := fmt.Sprintf("%d × %s", s.Clients, size)
	if s.Rate > 0 {
		text = fmt.Sprintf("%d/s × %s", s.Rate, size)
	}
	if s.Window > 0 {
		text += fmt.Sprintf(", %d in flight each", s.Window)
	}
	if s.Secure {
		text += ", TLS and deadlines"
	}
	if s.Keys > 0 {
		text += fmt.Sprintf(", %d keys", s.Keys)
	}
	if s.Reads > 0 {
		text += fmt.Sprintf(", %d%% reads", s.Reads)
	}
	if s.AtFollowers {
		text += ", at followers"
	}
	if s.RTT > 0 {
		text += fmt.Sprintf(", RTT %v", s.RTT)
	}
	if s.Kind != "" {
		text += ", " + string(s.Kind)
	}
	return groups + text
}

// Run is one measurement of a cell. A pointer is nil if that was not measured.
type Run struct {
	Rate           float64       // operations completed each second
	P50, P99, P999 time.Duration // of reads and writes together
	Allocs         *float64      `json:",omitempty"` // for each operation, in the whole process
	SlotAllocs     *float64      `json:",omitempty"` // the same for each slot that held commands
	Snapshots      *Snapshots    `json:",omitempty"`
	Flushes        *float64      `json:",omitempty"` // of the disk's cache, each second
	Peak           *Memory       `json:",omitempty"`
	Lag            time.Duration `json:",omitempty"` // the median by which an open loop sent late
	Unsent         uint64        `json:",omitempty"` // what an open loop gave up on
	Timeline       []Sample      `json:",omitempty"`

	// These count from the first operation to the last, warm-up included.
	Acknowledged uint64 // writes
	Answered     uint64 // reads
	Failed       uint64 `json:",omitempty"`
	FirstFailure string `json:",omitempty"`
	Changes      *int   `json:",omitempty"` // of coordinator, summed over the nodes that saw them

	Failover time.Duration `json:",omitempty"`
	Idle     []IdleNode    `json:",omitempty"`

	Orphaned int    `json:",omitempty"` // groups that the killed host coordinated
	Start    *Start `json:",omitempty"`
	Rest     *Rest  `json:",omitempty"`
	Beside   *Run   `json:",omitempty"` // of one client in another group, at the same time
}

// Audit returns an error unless the commands that a system holds account for
// those that it acknowledged.
func (r *Run) Audit(held uint64) error {
	if held < r.Acknowledged || held > r.Acknowledged+r.Failed {
		return fmt.Errorf("%d commands were acknowledged and %d failed, but the system holds %d", r.Acknowledged, r.Failed, held)
	}
	if r.Acknowledged+r.Answered == 0 {
		return errors.New("no operation succeeded: " + r.FirstFailure)
	}
	return nil
}

// Snapshots divides the measured time by whether any replica was writing a snapshot.
type Snapshots struct{ During, Between Stretch }

// Stretch is some time, and the operations that were completed in it.
type Stretch struct {
	Time       time.Duration
	Operations uint64
}

// Rate is in operations a second. A stretch of no time has none.
func (s Stretch) Rate() (float64, bool) { return float64(s.Operations) / s.Time.Seconds(), s.Time > 0 }

// Memory is in bytes. Resident includes the mapped pages of files, and Anonymous does not.
type Memory struct{ Resident, Anonymous uint64 }

// Sample is the stretch of a run that ends At.
type Sample struct {
	At   time.Duration
	Rate float64
	Memory
}

// IdleNode is what one process used while its cluster had nothing to do.
type IdleNode struct {
	Coordinator bool
	CPU         float64 // percent of a core
	Written     uint64  // bytes
	Resident    uint64  // bytes
}

// Start is the times at which all groups had passed each stage of forming or of a restart, from its beginning.
type Start struct {
	Closed                   time.Duration `json:",omitempty"`
	Opened, Committed, Ready time.Duration
}

// Rest is what a process used while all its hosts' groups had nothing to do.
type Rest struct {
	CPU                     float64       // percent of a core
	Collection              time.Duration // CPU time of one garbage collection
	Written                 uint64        // bytes
	Live, Resident          uint64        // bytes
	Descriptors, Goroutines int
}
