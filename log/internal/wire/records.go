package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/standing"
	"github.com/heardof/heardof/rounds"
)

// Identity is who a replica is and which cluster it belongs to.
//
// It is stored by field position: only add fields, at the end.
type Identity struct {
	Self members.Member
	// Session numbers the replica's latest start.
	Session uint64
	// Founding is the cluster that it has pledged to found, or has met.
	Founding members.Founding
	// Formed says that all founders have made that pledge.
	Formed bool
	// Latest is the latest configuration that it knows to be decided.
	Latest members.Configuration
	// Admitted says that it has been a member, and Removed that it is one no more.
	Admitted, Removed bool
	Contacts          []Contact
	// Past are the starts in which it voted, and Active is the session of the last
	// that committed a slot.
	Past   standing.Past
	Active uint64
	// Home is the Home, in its Config, at which it was last a working member.
	Home string
	// Renewed says that the directory has been a member under another incarnation.
	Renewed bool
	// Fate, unless zero, is why the last start ended itself, and Reason says more.
	Fate   standing.Fate
	Reason string
	// Divergence, unless empty, is the Reason of a start that diverged. It stays for good.
	Divergence string
}

// Contact is where a peer was last seen, and how far it had come.
type Contact struct {
	Member members.Member
	Addr   string
	// Life is the start of the peer's that this replica listens to. Vote is the last
	// vote heard of from the peer, and Exact says that no later write can be one.
	Life  Life
	Vote  standing.Start
	Exact bool
	// Knows is the latest start of this replica's that the peer has listened to.
	Knows standing.Acquaintance
	// Protocol is the latest version that the peer knew when it was last heard, or zero.
	Protocol uint16
	// Meta is the metadata of the peer's start MetaSession, unless that is zero.
	MetaSession uint64
	Meta        string
}

// Promise is the latest phase that a replica has joined.
type Promise struct{ Epoch, Phase uint64 }

// Batch is the commands that a value stands for in one slot. The no-op has the
// zero Value and no Data.
type Batch struct {
	Slot  uint64
	Value rounds.Value
	Data  []byte
}

// Vote is the record of one slot's instance.
type Vote struct {
	Slot   uint64
	Record []byte
}

// Decision is the value decided in one slot.
type Decision struct {
	Slot  uint64
	Value rounds.Value
}

// Snapshot describes a file that holds the state machine as of a slot.
//
// It is stored and sent by field position: only add fields, at the end.
type Snapshot struct {
	// Slot is the last slot that it covers. It is zero if there is no snapshot.
	Slot uint64
	// Ledger is the log's own state at that slot.
	Ledger []byte
	// Size counts the bytes of the contents.
	Size int64
	// Sum is the SHA-256 of Slot and len(Ledger), each as 8 big-endian bytes,
	// then Ledger, then the contents. It names the file.
	Sum [32]byte
	// Checkpoint marks a witness's record, which has the Ledger and no state. It has no file,
	// and its Size and Sum are zero. Common is then a slot that every full voter had stored.
	Checkpoint bool
	Common     uint64
}

// Hash returns a hash that gives Sum once the contents have been written to it.
func (s *Snapshot) Hash() hash.Hash {
	h := sha256.New()
	h.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, s.Slot), uint64(len(s.Ledger))))
	h.Write(s.Ledger)
	return h
}

// Write is one atomic change to a store. Its parts take effect in field order.
type Write struct {
	// Number counts the writes to a directory from 1, across restarts.
	Number uint64
	// Identity and Promise, unless nil, replace the stored ones.
	Identity *Identity
	Promise  *Promise
	// Snapshot, unless nil, replaces the stored one. Its file, if it has one, is durable already.
	// The slots up to it count as decided from then on, and if it skips any,
	// Retired and Compacted reach it in the same write.
	Snapshot *Snapshot
	// Batches replace earlier ones of the same slot and value. Those of
	// compacted slots are ignored.
	Batches []Batch
	// Votes replace earlier ones of the same slots. Those of retired slots are ignored.
	Votes []Vote
	// Decisions are consecutive, and leave no gap after the stored ones. The
	// batch of each is in this write or an earlier one. A decision that is
	// stored already is written again, which repairs it.
	Decisions []Decision
	// Retired ends the slots up to it: their votes go, and so do their batches
	// other than the decided one. It never falls: a lower value changes nothing.
	Retired uint64
	// Compacted drops the decisions and batches up to it. It never falls, and
	// never rises above Retired or the snapshot.
	Compacted uint64
	// Protocol, unless zero, is the version that a release needs to read this write. A store
	// should keep earlier releases from opening it from now on.
	Protocol uint16
}

// Stored is what a store holds, apart from retired slots.
type Stored struct {
	// Writes is the Number of the last write.
	Writes   uint64
	Identity Identity
	Promise  Promise
	Snapshot Snapshot
	// Decided is the last slot with a stored decision, or in the snapshot.
	Decided uint64
	// Retired and Compacted are the highest of any Write so far.
	Retired, Compacted uint64
	// Votes and Batches are those of the slots above Retired, in slot order.
	Votes   []Vote
	Batches []Batch
}
