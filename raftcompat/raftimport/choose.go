package raftimport

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/internal/raftdir"
	"github.com/heardof/heardof/rsm"
)

// node is a source, and what a reading of its tail has shown.
type node struct {
	*raftdir.Node
	source      Source
	index, term uint64 // of its last log, or else of its snapshot
	servers     []raft.Server
	marks       []mark // of each log in the tail
	commands    int    // in the tail
}

// mark stands for a log. Logs with one index and term are the same on all nodes.
type mark struct {
	term uint64
	kind raft.LogType
	sum  uint32
}

// markOf leaves out Extensions, in which a log store may keep notes of its own.
func markOf(l *raft.Log) mark { return mark{l.Term, l.Type, crc32.ChecksumIEEE(l.Data)} }

func (j *job) open(s Source) error {
	if s.Dir == "" && s.Log == "" {
		return errors.New("a source has neither a directory nor a log")
	}
	within := func(path string) string {
		if path == "" || filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(s.Dir, path)
	}
	files, err := raftdir.Open(s.Dir, within(s.Log), within(s.Snapshots), j.DropTornWrite)
	if err != nil {
		return err
	}
	twice := slices.ContainsFunc(j.nodes, func(n *node) bool { return sameFile(n.LogPath, files.LogPath) })
	if j.nodes = append(j.nodes, &node{Node: files, source: s}); twice {
		return fmt.Errorf("%s is given twice", files.LogPath)
	}
	return nil
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

func (n *node) name() string { return cmp.Or(n.source.Dir, n.LogPath) }

// choose holds raft's election among the sources: the later last term wins, and then
// the longer log. The winner among a majority has every committed log. It may have
// more, whose callers got no answer, and as the leader it would have committed those.
func (j *job) choose() (*node, error) {
	for _, n := range j.nodes {
		if err := j.survey(n); err != nil {
			return nil, err
		}
	}
	best := slices.MaxFunc(j.nodes, func(a, b *node) int {
		return cmp.Or(cmp.Compare(a.term, b.term), cmp.Compare(a.index, b.index), cmp.Compare(a.Snapshot.Index, b.Snapshot.Index))
	})
	if best.index == 0 {
		return nil, fmt.Errorf("%s has neither logs nor a snapshot", best.name())
	}
	for _, n := range j.nodes {
		if n == best {
			continue
		}
		if err := j.compare(best, n); err != nil {
			return nil, err
		}
	}
	return best, nil
}

func (j *job) survey(n *node) error {
	n.index, n.term, n.servers = n.Snapshot.Index, n.Snapshot.Term, n.Snapshot.Configuration.Servers
	for l, err := range j.counted("logs checked in "+n.name(), n.Tail(j.ctx), 0) {
		if err != nil {
			return err
		}
		n.index, n.term, n.marks = l.Index, l.Term, append(n.marks, markOf(l))
		switch l.Type {
		case raft.LogCommand:
			n.commands++
		case raft.LogConfiguration:
			n.servers = raft.DecodeConfiguration(l.Data).Servers
		}
	}
	return nil
}

// mark returns that of a log in the tail.
func (n *node) mark(index uint64) (m mark, ok bool) {
	if index <= n.Snapshot.Index || index > n.index {
		return m, false
	}
	return n.marks[index-n.Snapshot.Index-1], true
}

// compare looks for what two sound nodes of one cluster cannot show. It is also the
// only check of the commands in raft-boltdb, which has no checksums.
func (j *job) compare(best, other *node) error {
	differ := func(format string, args ...any) error {
		return fmt.Errorf("%w, or the nodes are of different clusters: %s and %s %s", rsm.ErrDamaged, best.name(), other.name(), fmt.Sprintf(format, args...))
	}
	// A snapshot holds only what is committed, so the best log must lead through it.
	if m, ok := best.mark(other.Snapshot.Index); other.Snapshot.Index > best.index || (ok && m.term != other.Snapshot.Term) {
		return differ("disagree on index %d, which is in the latter's snapshot", other.Snapshot.Index)
	}
	shared := slices.ContainsFunc(other.servers, func(a raft.Server) bool {
		return slices.ContainsFunc(best.servers, func(b raft.Server) bool { return a.ID == b.ID })
	})
	if !shared && len(other.servers) > 0 && len(best.servers) > 0 {
		return differ("have no server in common")
	}
	for l, err := range j.counted("logs compared in "+other.name(), other.Logs(j.ctx, best.Snapshot.Index+1), 0) {
		if err != nil {
			return err
		}
		if m, ok := best.mark(l.Index); ok && m.term == l.Term && m != markOf(l) {
			return differ("hold different logs at index %d of term %d", l.Index, l.Term)
		}
	}
	return nil
}
