package log

import "github.com/heardof/heardof/rounds"

// Identity is who a replica is and which cluster it belongs to.
//
// It is stored by field position: only add fields, at the end.
type Identity struct {
	Self Member
	// Session numbers the replica's latest start.
	Session uint64
	// Founders and Algorithm are the cluster that it has pledged to found.
	// Founders is sorted by ID, and empty before the pledge.
	Founders  []Member
	Algorithm string
	// Formed says that all founders have made the same pledge.
	Formed bool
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

// Write is one atomic change to a store. Its parts take effect in field order.
type Write struct {
	// Identity and Promise, unless nil, replace the stored ones.
	Identity *Identity
	Promise  *Promise
	Batches  []Batch
	// Votes replace earlier ones of the same slots.
	Votes []Vote
	// Decisions continue the stored ones without a gap. The batch of each is
	// in this write or an earlier one.
	Decisions []Decision
	// Retired, unless zero, ends the slots up to it: their votes go, and so do
	// their batches other than the decided one.
	Retired uint64
}

// Stored is what a store holds, apart from retired slots.
type Stored struct {
	Identity Identity
	Promise  Promise
	// Decided is the last slot with a stored decision.
	Decided uint64
	// Retired is the highest Write.Retired so far.
	Retired uint64
	// Votes and Batches are those of the slots above Retired, in slot order.
	Votes   []Vote
	Batches []Batch
}
