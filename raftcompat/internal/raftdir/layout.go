package raftdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// searchDepth reaches, for instance, server/raft/wal/wal-meta.db.
const searchDepth = 4

// usualLogName matches files that are taken for a log even if they do not look like
// one, so that a damaged log is named and not passed over.
var usualLogName = regexp.MustCompile(`^(raft|(raft[-_.]?)?logs?)\.(db|dat|bolt|boltdb)$`)

// layout is what a search has found.
type layout struct{ logs, snapshots []string }

// locate fills in the paths that were not given.
func (n *Node) locate(dir string) (err error) {
	var found layout
	if dir != "" && (n.LogPath == "" || n.SnapshotsPath == "") {
		if err := found.search(dir, searchDepth); err != nil {
			return err
		}
	}
	if n.LogPath == "" {
		if n.LogPath, err = pickLog(dir, found.logs); err != nil {
			return err
		}
	}
	switch below := filepath.Join(n.SnapshotsPath, snapshotsName); {
	case n.SnapshotsPath != "" && isDir(below): // the path that raft's store was given
		n.SnapshotsPath = below
	case n.SnapshotsPath != "":
	case len(found.snapshots) > 1:
		return fmt.Errorf("there are snapshots in %s; give the path of raft's", strings.Join(found.snapshots, " and "))
	case len(found.snapshots) == 1:
		n.SnapshotsPath = found.snapshots[0]
	}
	return nil
}

func (l *layout) search(dir string, depth int) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		switch name, path := e.Name(), filepath.Join(dir, e.Name()); {
		case name == "lost+found":
		case name == walMetaName || walSegmentName.MatchString(name):
			if !slices.Contains(l.logs, dir) {
				l.logs = append(l.logs, dir)
			}
		case !isDir(path):
			if usualLogName.MatchString(name) || looksLikeBolt(path) {
				l.logs = append(l.logs, path)
			}
		case name == snapshotsName:
			l.snapshots = append(l.snapshots, path)
		case depth > 1:
			if err := l.search(path, depth-1); err != nil {
				return err
			}
		}
	}
	return nil
}

// pickLog tells the log from a stable store, which is the same kind of file without
// logs, and from an FSM's own bolt file.
func pickLog(dir string, candidates []string) (string, error) {
	var filled, empty []string
	for _, path := range candidates {
		store, err := openLog(path, false)
		switch {
		case errors.Is(err, errNoLog):
			continue
		case err != nil:
			return "", err
		case !store.empty():
			filled = append(filled, path)
		case usualLogName.MatchString(filepath.Base(path)):
			empty = append(empty, path)
		}
		if err := store.close(); err != nil {
			return "", err
		}
	}
	if len(filled) == 0 {
		filled = empty
	}
	switch len(filled) {
	case 0:
		return "", fmt.Errorf("no log of raft-boltdb or raft-wal was found in %s; give its path", dir)
	case 1:
		return filled[0], nil
	}
	return "", fmt.Errorf("there are logs in %s; give the path of the one that the node last used, or if they are of different nodes, give each node's directory",
		strings.Join(filled, " and "))
}

func openLog(path string, dropTornWrite bool) (logStore, error) {
	if filepath.Base(path) == walMetaName {
		path = filepath.Dir(path)
	}
	if isDir(path) {
		return openWAL(path, dropTornWrite)
	}
	return openBoltLog(path)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
