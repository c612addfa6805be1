package rsm

import "sync/atomic"

// budgetBytes is what each of a host's budgets holds before its groups are held to their shares.
const budgetBytes = 256 << 20

// budget counts memory of one kind over all the groups of a host.
type budget struct {
	held   atomic.Int64
	groups *atomic.Int64 // how many are open
}

// share is one group's part of a budget. Without a budget it counts nothing.
type share struct {
	budget *budget
	held   atomic.Int64
	// refused says that exceeded has been true since awaited last was.
	refused atomic.Bool
}

func (s *share) add(bytes int) {
	if s.budget != nil && bytes != 0 {
		s.held.Add(int64(bytes))
		s.budget.held.Add(int64(bytes))
	}
}

// release gives back all that the group holds.
func (s *share) release() { s.add(-int(s.held.Load())) }

// over reports whether the group must take no more. Any group may fill the budget, but once that
// is full, only those that hold less than an even part go on. So greedy groups cannot stop the others,
// and a budget holds at most twice budgetBytes, and one more item for each group.
func (s *share) over() bool {
	return s.budget != nil && s.budget.held.Load() > budgetBytes && s.held.Load() > budgetBytes/max(s.budget.groups.Load(), 1)
}

// exceeded is over for a group that will wait until it has given memory back.
func (s *share) exceeded() bool {
	if !s.over() {
		return false
	}
	s.refused.Store(true)
	return s.over() // whoever gives memory back after this look also sees the refusal
}

// awaited tells whoever has given memory back whether the group may be waiting for that.
func (s *share) awaited() bool { return s.refused.Load() && s.refused.Swap(false) }
