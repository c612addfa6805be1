package standing

// Admission is the coordinator's way of giving a directory a place or a vote.
//
// A change that has been voted for may be decided at any later time, when the
// newcomer may be long gone. If the cluster is stuck meanwhile, it wakes up to a
// voter that does not exist. So the change is proposed only at the moment when
// an empty bundle, the barrier, has committed: that shows a quorum at work, which
// will decide the change within a round trip.
type Admission struct {
	newcomer uint64 // its incarnation; zero if no admission is under way
	bundle   uint64 // that has yet to commit
	changing bool   // that bundle is the change, and not the barrier
}

// Step is what the coordinator is to do next.
type Step uint8

const (
	// Wait for the next event.
	Wait Step = iota
	// Barrier asks for an empty bundle, to be passed to Proposed.
	Barrier
	// Change asks for the change, to be passed to Proposed.
	Change
	// Withdraw asks that the change, which is bundle Pending, is not sent again.
	Withdraw
)

// Next takes the incarnation that has earned a place as things stand, or zero.
func (a *Admission) Next(earned uint64) Step {
	switch {
	case a.bundle != 0 && a.changing && earned != a.newcomer:
		a.newcomer, a.changing = 0, false
		return Withdraw
	case a.bundle != 0:
		return Wait
	case earned == 0:
		*a = Admission{}
		return Wait
	case earned == a.newcomer && !a.changing:
		a.changing = true
		return Change
	default:
		*a = Admission{newcomer: earned}
		return Barrier
	}
}

// Proposed gives the number of the bundle that Next asked for.
func (a *Admission) Proposed(bundle uint64) { a.bundle = bundle }

// Pending returns the bundle that has yet to commit, or zero.
func (a *Admission) Pending() uint64 { return a.bundle }

// Newcomer returns the incarnation that is being admitted, or zero.
func (a *Admission) Newcomer() uint64 { return a.newcomer }

// Committed notes that one of the coordinator's bundles has committed.
func (a *Admission) Committed(bundle uint64) {
	if a.bundle == bundle {
		a.bundle = 0
	}
}
