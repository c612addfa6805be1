//go:build !race

package importtest

import (
	"path/filepath"

	boltv1 "github.com/hashicorp/raft-boltdb"
)

// The first bolt fails the race detector's checks of pointers.
func init() {
	stores["boltdb-v1"] = func(dir string) (store, error) {
		return boltv1.New(boltv1.Options{Path: filepath.Join(dir, "logs.dat"), NoSync: true})
	}
}
