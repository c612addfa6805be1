// Package host is what the benchmark needs from the operating system.
package host

import (
	"fmt"
	"runtime"
	"time"
)

// Usage is what a process has used. Sizes are in bytes.
type Usage struct {
	Resident, PeakResident, Anonymous uint64
	Written                           uint64 // toward a disk
	CPU                               time.Duration
}

// Describe names this machine and the disk under dir.
func Describe(dir string) string {
	return fmt.Sprintf("%s %s/%s, %d cores%s", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), details(dir))
}
