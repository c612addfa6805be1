// Package effect collects the work that a replica's parts leave to the runtime.
// A part appends to the lists of a [Queue] and never reads them, so the queue
// tells one part nothing of another, except that the replica has failed.
//
// Invariant: once a replica has failed, no work leaves it any more. It holds
// because [Queue.Take] is the only way out, and then returns the error alone.
// Otherwise a replica with a broken invariant could spread the damage.
package effect

// A committed slot stays in memory until the runtime has applied and stored it. At
// these limits a replica commits no further slot, which slows down the proposers.
const (
	MaxBacklog      = 1024
	MaxBacklogBytes = 64 << 20
)

// Queue is the Output that is being gathered.
type Queue struct {
	Output
	taken Output // the last one, whose lists are used again
}

// Fail stops the replica for good. The first error is the one that counts.
func (q *Queue) Fail(err error) {
	if q.Err == nil {
		q.Err = err
	}
}

// Take returns what has gathered, which is valid until the next Take.
func (q *Queue) Take() *Output {
	if q.Err != nil {
		q.Output = Output{Err: q.Err}
	}
	messages, commits := q.taken.Messages, q.taken.Commits
	clear(messages)
	clear(commits)
	q.taken, q.Output = q.Output, Output{Messages: messages[:0], Commits: commits[:0], Heard: q.taken.Heard[:0], Err: q.Err}
	return &q.taken
}

// TakeLast is Take for a replica that has fallen asleep. The queue keeps no list for later use.
func (q *Queue) TakeLast() *Output {
	last := *q.Take()
	*q = Queue{Output: Output{Err: q.Err}}
	return &last
}
