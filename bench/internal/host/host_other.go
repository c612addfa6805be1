//go:build !linux

package host

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"
)

// Process works only on Linux.
func Process(int) (Usage, error) {
	return Usage{}, fmt.Errorf("reading a process's usage needs Linux: %w", errors.ErrUnsupported)
}

// Descriptors works only on Linux.
func Descriptors() (int, error) { return 0, errors.ErrUnsupported }

// Flushes works only on Linux.
func Flushes(string) (n uint64, ok bool) { return 0, false }

// Disk works only on Linux.
func Disk(string) (free uint64, inMemory bool, err error) { return 0, false, errors.ErrUnsupported }

// Settle works only on Linux.
func Settle(string) error { return nil }

// DataSync makes a file's data durable.
func DataSync(f *os.File) error { return f.Sync() }

// Tie works only on Linux. Children also end with their standard input.
func Tie(*exec.Cmd) {}

func details(string) string { return "" }

// Alarm sleeps with the runtime's timers.
type Alarm struct{}

// Until sleeps until t.
func (*Alarm) Until(t time.Time) { time.Sleep(time.Until(t)) }

// Close does nothing.
func (*Alarm) Close() {}
