package raftimport

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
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
	listed      []raft.Server // in any configuration from its snapshot on
	marks       []mark        // of each log in the tail
	commands    int           // in the tail
}

// mark stands for a log. Logs with one index and term are the same on all nodes.
type mark struct {
	term uint64
	kind raft.LogType
	sum  uint32
	// appended is a command's AppendedAt, in which two clusters differ even if they get the
	// same commands. It is zero on a node whose release of raft did not store it.
	appended int64
}

// markOf leaves out Extensions, in which a log store may keep notes of its own.
func markOf(l *raft.Log) mark {
	m := mark{term: l.Term, kind: l.Type, sum: crc32.ChecksumIEEE(l.Data)}
	if l.Type == raft.LogCommand && !l.AppendedAt.IsZero() {
		m.appended = l.AppendedAt.UnixNano()
	}
	return m
}

// contradicts reports whether l, which has m's index, has its term too but is another log.
func (m mark) contradicts(l *raft.Log) bool {
	// No leader wrote this one: each node that bootstraps writes its own, and raft never compares them.
	if l.Index == 1 && l.Type == raft.LogConfiguration && m.kind == l.Type {
		return false
	}
	other := markOf(l)
	if m.appended == 0 || other.appended == 0 {
		m.appended = other.appended
	}
	return m.term == other.term && m != other
}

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
	n.listed = slices.Clone(n.servers)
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
			n.listed = append(n.listed, n.servers...)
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
	s := &other.Snapshot
	if m, ok := best.mark(s.Index); s.Index > best.index || (ok && m.term != s.Term) || (!ok && s.Term > best.Snapshot.Term) {
		return differ("disagree on index %d, which is in the latter's snapshot", s.Index)
	}
	shared := slices.ContainsFunc(other.servers, func(s raft.Server) bool { return best.has(s.ID) })
	if !shared && len(other.servers) > 0 && len(best.servers) > 0 {
		return differ("have no server in common")
	}
	const different = "hold different logs at index %d of term %d"
	covered := map[uint64]mark{}
	for l := range j.upTo(best, best.Snapshot.Index) {
		covered[l.Index] = markOf(l)
	}
	for l := range j.upTo(other, best.Snapshot.Index) {
		if m, ok := covered[l.Index]; ok && m.contradicts(l) {
			return differ(different, l.Index, l.Term)
		}
	}
	for l, err := range j.counted("logs compared in "+other.name(), other.Logs(j.ctx, best.Snapshot.Index+1), 0) {
		if err != nil {
			return err
		}
		if m, ok := best.mark(l.Index); ok && m.contradicts(l) {
			return differ(different, l.Index, l.Term)
		}
	}
	return nil
}

// upTo gives the logs that a node still stores up to an index, as far as they can be read. They
// are not imported, but may be all that tells two clusters apart if a snapshot is recent.
func (j *job) upTo(n *node, last uint64) iter.Seq[*raft.Log] {
	return func(yield func(*raft.Log) bool) {
		for l, err := range n.Logs(j.ctx, 1) {
			if err != nil || l.Index > last || !yield(l) {
				return
			}
		}
	}
}

// has reports whether a server is in the node's last configuration.
func (n *node) has(id raft.ServerID) bool {
	return slices.ContainsFunc(n.servers, func(s raft.Server) bool { return s.ID == id })
}
