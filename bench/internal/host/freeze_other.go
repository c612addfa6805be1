//go:build !unix

package host

import (
	"errors"
	"fmt"
	"os"
)

// Freeze works only on Unix.
func Freeze(*os.Process) error { return fmt.Errorf("SIGSTOP needs Unix: %w", errors.ErrUnsupported) }
