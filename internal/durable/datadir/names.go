// Package datadir finds a node's data directory, and tells the store's files in
// it from those of its user.
package datadir

import (
	"io/fs"
	"regexp"
	"strconv"
	"strings"
)

// The names in a data directory, apart from those of snapshots.
const (
	Database = "heardof.db"
	Journal  = "heardof.journal"
	Lock     = "lock"
	// Creating is the database's name until the store is whole.
	Creating = Database + ".new"
	// Moving is the subdirectory of a store that is being set aside. As long as it
	// exists, the move must be finished before any file is used.
	Moving = "aside.new"

	asidePrefix = "aside-"
	groupPrefix = "group-"
)

// These match only the names that a store gives out, as it deletes such files.
var (
	snapshotName   = regexp.MustCompile(`^snapshot-\d{20}-[0-9a-f]{32}\.snap$`)
	unfinishedName = regexp.MustCompile(`^snapshot-[1-9]\d*\.snap\.new$`)
	groupFileName  = regexp.MustCompile(`^group-([1-9]\d{0,18})-(.*)$`)
)

// IsSnapshot reports whether e is the file of a finished snapshot.
func IsSnapshot(e fs.DirEntry) bool { return !e.IsDir() && snapshotName.MatchString(e.Name()) }

// IsUnfinished reports whether e is the file of a snapshot that was never finished.
func IsUnfinished(e fs.DirEntry) bool { return !e.IsDir() && unfinishedName.MatchString(e.Name()) }

// GroupPrefix returns what precedes the usual names of snapshots for a host's group with the number n.
func GroupPrefix(n uint64) string { return groupPrefix + strconv.FormatUint(n, 10) + "-" }

// GroupNumber returns n if e is a snapshot of the group with the number n, and zero otherwise.
func GroupNumber(e fs.DirEntry) (n uint64, finished bool) {
	parts := groupFileName.FindStringSubmatch(e.Name())
	if e.IsDir() || parts == nil {
		return 0, false
	}
	if finished = snapshotName.MatchString(parts[2]); finished || unfinishedName.MatchString(parts[2]) {
		n, _ = strconv.ParseUint(parts[1], 10, 64) // 19 digits always fit
	}
	return n, finished
}

// IsStoreFile reports whether e is one of a store's files, apart from the lock.
func IsStoreFile(e fs.DirEntry) bool {
	name := e.Name()
	group, _ := GroupNumber(e)
	return group > 0 || name == Database || name == Journal || name == Creating || IsSnapshot(e) || IsUnfinished(e)
}

// IsMoving reports whether e is the subdirectory [Moving].
func IsMoving(e fs.DirEntry) bool { return e.IsDir() && e.Name() == Moving }

// Aside returns the name of the subdirectory for the nth store that is set aside.
func Aside(n int) string { return asidePrefix + strconv.Itoa(n) }

// AsideNumber returns n if e is the subdirectory Aside(n), and zero otherwise.
func AsideNumber(e fs.DirEntry) int {
	n, _ := strconv.Atoi(strings.TrimPrefix(e.Name(), asidePrefix))
	if !e.IsDir() || n <= 0 || e.Name() != Aside(n) {
		return 0
	}
	return n
}
