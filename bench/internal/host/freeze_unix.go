//go:build unix

package host

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

// Freeze sends SIGSTOP to a child, and waits until all its threads have stopped.
func Freeze(p *os.Process) error {
	if err := p.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	for {
		var status syscall.WaitStatus
		_, err := syscall.Wait4(p.Pid, &status, syscall.WUNTRACED, nil)
		if err == nil && (status.Exited() || status.Signaled()) {
			return fmt.Errorf("process %d ended instead of stopping", p.Pid)
		}
		if !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}
