package rsm

import "io"

// FSM is the state that a cluster replicates. A node calls its methods one at a
// time, and none after Close. They must not call the node, except for Status,
// Stats and Err: most other calls would wait for the method that made them.
// A panic in one stops the node, and comes back from [Node.Err].
//
// An FSM may also be a [DurableFSM], a [BatchFSM], a [HashedFSM] or a [VersionedFSM].
type FSM interface {
	// Apply carries out a command and returns the result for its proposer. It
	// must be deterministic.
	//
	// The FSM owns cmd, and may change, return or keep it. Keeping it holds on to
	// the memory of a whole batch, so copy what is to stay for long. The node
	// copies the result before it calls the FSM again, so the result may be part
	// of the state, or a buffer that the next call reuses.
	//
	// The index counts commands from 1 and is the same on every replica. It skips
	// those that repeat an idempotency key. A cluster that is restored from a
	// backup goes on from the backup's index, so it may use again the indexes of
	// commands that the backup lacks.
	Apply(index uint64, cmd []byte) []byte
	// Snapshot returns a view of the present state. It should be quick. The
	// view's WriteTo is called exactly once, beside later calls of Apply, and
	// has returned before the next Snapshot or Restore. It must return when its
	// writer fails. That writer may pause to leave room for commands, so it is best
	// called without a lock that Apply needs.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the state with one that a snapshot wrote.
	Restore(r io.Reader) error
}

// DurableFSM is an FSM that keeps its own state on disk. A restart then restores
// nothing, and applies only the commands that it lacks.
//
// It must store each command's index atomically with the command's effect, and
// put that index in its snapshots. Its Restore must be atomic too. It need not
// sync: what it loses is applied again. If it cannot write, it should panic with
// the error, which stops the node. Its data belongs with the node's directory,
// so empty both or neither.
type DurableFSM interface {
	FSM
	// AppliedIndex returns the index of the last command that the state holds,
	// or zero for none.
	AppliedIndex() uint64
}

// BatchFSM is an FSM that takes many commands at once, for instance to commit
// them in one transaction. The node calls ApplyBatch instead of Apply.
type BatchFSM interface {
	FSM
	// ApplyBatch does what Apply would do with each command in turn, and returns
	// a result for each. It must not keep or change the two lists. The results
	// are read when it returns, so one must not overwrite another.
	ApplyBatch(indexes []uint64, cmds [][]byte) (results [][]byte)
}

// HashedFSM is an FSM that lets replicas compare their states, and not only
// their results, to notice when one has diverged.
type HashedFSM interface {
	FSM
	// StateHash returns a hash of the state. It is called after every batch, so
	// keep it up to date in Apply rather than compute it here.
	StateHash() uint64
}

// VersionedFSM is an FSM whose results or StateHash differ between releases of
// your program. Replicas compare them only with replicas of the same version, so
// an upgrade is not taken for divergence.
type VersionedFSM interface {
	FSM
	// FSMVersion is called once, by Open. Change it with each release that changes
	// what some command returns. An FSM without this method has version zero.
	FSMVersion() uint64
}
