package rsm

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/execute"
)

// WriteBackup writes to w a backup of a state that comes from elsewhere, such as
// another system. It needs no node. The state must write what the FSM's Restore
// reads, and index is that of the last command in it: a cluster that is founded
// through [RestoreBackup] gives its first command index+1.
//
// The index must be at least 1, since a node takes a state at index zero for an
// empty one. What has been written before an error fails [VerifyBackup].
func WriteBackup(w io.Writer, index uint64, state io.WriterTo) error {
	var err error
	switch {
	case index == 0 || index > math.MaxInt64:
		err = fmt.Errorf("the index is %d, and must be from 1 to %d", index, int64(math.MaxInt64))
	case state == nil:
		err = errors.New("the state is nil")
	default:
		err = backup.Write(w, execute.ImageOf(index, state).Write)
	}
	return describe(err, "write a backup")
}
