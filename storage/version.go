package storage

import (
	"bytes"

	"go.etcd.io/bbolt"
)

// The versions of the files. Version 2 differs only in what its batches and ledgers may hold,
// which is for package log to read. It is marked in the database alone.
const (
	firstVersion  = 1
	formatVersion = 2
	// sharedVersion is that of a host's journal and database. Hosts count from 65,537, so
	// a release that knows only lone nodes refuses their files as newer, and not as damaged.
	sharedVersion = 1<<16 + 1
)

// raise marks the database as version 2, in a transaction of its own, before anything of protocol
// version 2 is stored. An earlier release then refuses the directory by name. Otherwise it could
// take up a vote for a batch that it cannot read. A crash in between leaves the mark and nothing else.
func (b *Bolt) raise() error {
	name, mark := key{kind: formatKind}.bytes(), preamble(databaseMagic, formatVersion)
	b.mu.Lock()
	for b.folding {
		b.folded.Wait()
	}
	err := b.failed
	b.mu.Unlock()
	if err != nil {
		return err
	}
	return b.database.transact(true, func(tx *bbolt.Tx) error {
		v, err := newView(tx)
		if err != nil || bytes.Equal(v.tree.get(name), mark) {
			return err
		}
		return v.tree.put(name, mark)
	})
}
