package rsm

// A group's replica decides when it sleeps. Its node then gives up its timer, its
// goroutines and its buffers, and the next event brings them back.

// setClock stops the clock of a node that sleeps, and otherwise sees that the next tick is not too late.
func (l *loop) setClock() {
	switch {
	case l.asleep && l.maySleep():
		l.sleep()
	case l.clock.stride != 1:
		if rest := l.replica.Rest(); l.clock.stands() || rest < l.clock.stride {
			l.clock.wind(rest)
		}
	}
	if l.sleeping.Load() != l.clock.stands() {
		l.sleeping.Store(l.clock.stands())
	}
}

// maySleep reports whether the node itself waits for no moment to come.
func (l *loop) maySleep() bool {
	if l.statusAge > 0 || !l.dozed {
		l.statusAge, l.dozed = 0, true
		l.publish() // what it says now stands for as long as the node sleeps
	}
	return l.leaveBy.IsZero() && l.repair.damage == nil && (l.problems.since.IsZero() || l.reporter.last.Problem != nil)
}

func (l *loop) sleep() {
	l.clock.stop()
	l.restWorkers()
	l.inbox.mail.shrink()
	l.submissions.shrink()
	l.taken, l.commands, l.audits = nil, nil, nil
}

func (l *loop) restWorkers() {
	l.writes.rest()
	l.loads.rest()
	l.files.rest()
	l.jobs.rest()
}
