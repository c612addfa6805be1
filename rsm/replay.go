package rsm

import "github.com/heardof/heardof/log"

const (
	// maxHeldBack bounds the memory of a backlog. It is a little more than the log
	// grows between two snapshots by default.
	maxHeldBack = 80 << 20
	// commitOverhead and commandOverhead are about what each takes beside its data.
	commitOverhead, commandOverhead = 256, 4
)

// backlog is the stored snapshot and commands that a starting node has read, but
// has not given to the FSM. They wait until nothing else can fail, so that a failed
// Open leaves the FSM as it was and may be tried again.
type backlog struct {
	commits []log.Commit
	bytes   int // of all that have been read
}

// holdBack adds to the backlog. A log that is too long for it goes to the FSM as it is read.
func (l *loop) holdBack(c log.Commit) error {
	b := &l.backlog
	if b.commits = append(b.commits, c); b.bytes > maxHeldBack {
		return l.replayHeld()
	}
	b.bytes += weigh(c)
	return nil
}

// weigh returns about how much memory a commit holds.
func weigh(c log.Commit) int {
	bytes := commitOverhead
	for _, bundle := range c.Bundles {
		for _, cmd := range bundle.Commands() {
			bytes += len(cmd.Data) + commandOverhead
		}
	}
	return bytes
}

func (l *loop) replayHeld() error {
	commits := l.backlog.commits
	l.backlog.commits = nil
	for i := range commits {
		if err := l.machine.replay(l.ctx, l.store, commits[i]); err != nil {
			return err
		}
		commits[i] = log.Commit{} // the FSM may need the memory
	}
	return nil
}
