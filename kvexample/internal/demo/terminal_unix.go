//go:build unix

package demo

import (
	"os/signal"
	"syscall"
)

// surviveTheTerminal turns two signals into plain I/O errors. SIGTTIN would
// suspend a demo that runs in the background, and SIGPIPE would end one whose
// output is closed before it has cleaned up.
func surviveTheTerminal() { signal.Ignore(syscall.SIGTTIN, syscall.SIGPIPE) }
