package kv

import "bytes"

// termKey holds a shard's latest Term. It is not UTF-8, so no client can name it, and it sorts after every key.
const termKey = "\xff"

// Term fences the writes of a sharded store. The terms of [rsm.Node.Lead] hold for one
// group only, so the store takes them from one shard, and records each in all.
type Term struct {
	// Cluster is the shard's ID. A restore changes it, which ends the terms of the lost cluster.
	Cluster string `codec:"cluster"`
	Number  uint64 `codec:"number"`
}

// Term returns the number of the latest term that has begun in a cluster, or zero.
func (f *FSM) Term(cluster string) uint64 {
	var t Term
	e, _ := f.Get(termKey)
	if _, err := decode(bytes.NewReader(e.Value), &t); err != nil || t.Cluster != cluster {
		return 0
	}
	return t.Number
}

// fence returns why a command that has a Term is refused, or "".
func (f *FSM) fence(c Command) Refusal {
	switch latest := f.Term(c.Term.Cluster); {
	case c.Term.Number < latest:
		return Fenced
	case c.Term.Number > latest && c.Op != BeginTerm:
		return UnknownTerm
	}
	return ""
}
