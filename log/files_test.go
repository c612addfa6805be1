package log_test

import (
	"encoding/json"
	"io"

	"github.com/heardof/heardof/log"
)

// This is the part of the harness that handles snapshot files.

func (c *cluster) applySnapshots(n *node, commit log.Commit) {
	if s := commit.Capture; s != nil {
		file, err := n.store.CreateSnapshot(s.Slot, s.Ledger)
		c.must(err)
		c.must(json.NewEncoder(file).Encode(n.applied))
		taken, err := file.Commit()
		c.must(err)
		n.Captured(taken, nil)
	}
	if s := commit.Restore; s != nil {
		n.applied, n.restores = nil, n.restores+1
		c.must(json.Unmarshal(c.readSnapshot(n, *s, 0, int(s.Size)), &n.applied))
	}
}

func (c *cluster) readSnapshot(n *node, s log.Snapshot, offset int64, size int) []byte {
	file, err := n.store.OpenSnapshot(s)
	c.must(err)
	data, err := io.ReadAll(io.NewSectionReader(file, offset, int64(size)))
	c.must(err)
	return data
}

func (c *cluster) useFiles(n *node, out *log.Output) {
	for _, load := range out.Loads {
		if load.Snapshot != nil {
			n.LoadedChunk(load, c.readSnapshot(n, *load.Snapshot, load.Offset, load.Bytes))
			continue
		}
		decisions, err := n.store.Decisions(load.From, load.Slots, load.Bytes)
		c.must(err)
		n.Loaded(load, decisions, false)
	}
	for _, s := range out.Discards {
		c.must(n.store.RemoveSnapshot(s))
	}
	for _, chunk := range out.Chunks {
		if n.unstorable > 0 && chunk.Offset > 0 {
			n.unstorable--
			n.incoming.Abort()
			n.Stored(log.Chunk{}, false)
			continue
		}
		intact, err := n.incoming.Write(chunk)
		if c.must(err); chunk.Data != nil {
			n.Stored(chunk, intact)
		}
	}
}
