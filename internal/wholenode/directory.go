package wholenode

import (
	"os"
	"slices"
	"sync/atomic"
	"testing/synctest"
)

// directory is a data directory, with the settings that the operator starts it with.
type directory struct {
	// One of these two holds the data.
	volume *volume
	path   string

	finds finding
	// intact says that the cluster must count on this directory. One that is
	// empty, old or perhaps displaced becomes intact when its node is ready.
	intact atomic.Bool
}

// finding is how a node is told where its cluster is.
type finding string

const (
	byFounders finding = "the founders as Peers"
	byMembers  finding = "today's members as Peers"
	byStandby  finding = "Standby"
	byJoin     finding = "Join"

	byLastingStandby finding = "StandbyAfterRemoval"
	byWanted         finding = "Standby, once Host.Wanted names the group"
)

func (w *world) emptyDirectory(finds finding) *directory {
	if w.onDisk {
		return &directory{path: w.t.TempDir(), finds: finds}
	}
	return &directory{volume: new(volume), finds: finds}
}

// replacementFor returns an empty directory with settings under which m must rejoin.
func (w *world) replacementFor(m *member) *directory {
	finds := pick(w.dice, byFounders, byFounders, byMembers, byJoin)
	// A sole founder that nobody reaches in time founds anew, so it has a step of its own.
	if m.replica || finds == byFounders && (!m.founder || !slices.ContainsFunc(w.others(m), func(other *member) bool { return other.founder })) {
		finds = byJoin
	}
	return w.emptyDirectory(finds)
}

// copyOf is a snapshot of a file system: it is atomic, even while the node runs.
func (w *world) copyOf(m *member) *directory {
	synctest.Wait()
	w.trace.act("copy the directory of %s", m.id)
	c := w.emptyDirectory(m.dir.finds)
	if w.onDisk {
		check(os.CopyFS(c.path, os.DirFS(m.dir.path)))
	} else {
		c.volume = m.dir.volume.clone()
	}
	return c
}
