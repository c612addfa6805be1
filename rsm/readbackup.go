package rsm

import (
	"io"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/execute"
)

// ReadBackup is the reverse of [WriteBackup]: state gives what the FSM's snapshot wrote.
// Read it to its end, where it reports a backup that is cut short with [ErrDamaged].
func ReadBackup(r io.Reader) (info BackupInfo, state io.Reader, err error) {
	state = backup.NewReader(r)
	if info.Index, err = execute.SkipToState(state); err != nil {
		return BackupInfo{}, nil, describe(err, "read a backup")
	}
	return info, state, nil
}
