package raftimport

import (
	"io"
	"iter"

	"github.com/hashicorp/raft"
)

// meter reports how much has been read, and fails once the import is called off.
type meter struct {
	job         *job
	r           io.Reader
	step        string
	done, total int64
}

// Read implements io.Reader.
func (m *meter) Read(p []byte) (int, error) {
	if err := m.job.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	if m.done += int64(n); n > 0 {
		m.job.Progress(m.step, m.done, m.total)
	}
	return n, err
}

// counted reports how many logs have been taken.
func (j *job) counted(step string, logs iter.Seq2[*raft.Log, error], total int64) iter.Seq2[*raft.Log, error] {
	return func(yield func(*raft.Log, error) bool) {
		var done int64
		for l, err := range logs {
			if !yield(l, err) {
				return
			}
			done++
			j.Progress(step, done, total)
		}
	}
}
