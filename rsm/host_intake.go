package rsm

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/log"
)

// A host that was wiped, or is given many groups, has all of them to fetch at once. So its groups
// that have no vote yet take turns. Those with a vote never wait, since a quorum may depend on them.
// Asking and fetching have lines of their own, so that large snapshots hold up no group that needs only the log.
const (
	askingAtOnce   = 32 // questions for the log, each answered with up to 4 MiB
	fetchingAtOnce = 8  // snapshots
	// A group loses its turn when nothing has come for it in this many failure timeouts.
	turnTimeouts = 8
)

// line gives out a number of turns, in the order of asking.
type line struct {
	mu      sync.Mutex
	free    int
	waiting []*turn
}

type turn struct {
	wake  func()
	given atomic.Bool
	// usedAt is when the turn was last of use, or zero if it has not begun. Only the loop touches it.
	usedAt time.Time
}

func (q *line) enter(wake func()) *turn {
	t := &turn{wake: wake}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, t)
	q.advance()
	return t
}

// leave ends the turn in *t, or the wait for it, if there is one.
func (q *line) leave(t **turn) {
	if *t == nil {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if (*t).given.Load() {
		q.free++
	} else {
		q.waiting = slices.DeleteFunc(q.waiting, func(other *turn) bool { return other == *t })
	}
	*t = nil
	q.advance()
}

func (q *line) advance() {
	for ; q.free > 0 && len(q.waiting) > 0; q.free-- {
		t := q.waiting[0]
		q.waiting[0], q.waiting = nil, q.waiting[1:]
		t.given.Store(true)
		t.wake()
	}
}

func (t *turn) begun() bool { return t != nil && !t.usedAt.IsZero() }

// begin reports true once, when the turn has come.
func (t *turn) begin() bool {
	if t == nil || t.begun() || !t.given.Load() {
		return false
	}
	t.usedAt = time.Now()
	return true
}

// intake holds back the catching up of a group's node that has no vote. To its replica, that is a slow network.
type intake struct {
	asking, fetching *turn
	// questions are the latest, and fresh says that they are from this step.
	questions []log.Envelope
	fresh     bool
	offer     log.Message
	offerBy   log.Member
	// transfers says that the replica is fetching a snapshot.
	transfers bool
}

// noteIntake gives the loop an intake for as long as it needs one.
func (l *loop) noteIntake(st *log.Status) {
	votes := slices.ContainsFunc(st.Configuration.Places, func(p log.Place) bool {
		return p.Member == st.Self && (p.Role == log.Voter || p.Role == log.Witness)
	})
	if l.group == nil || votes {
		l.endIntake() // the replica asks again for what was held back
		return
	}
	if l.intake == nil {
		l.intake = &intake{}
	}
	l.intake.transfers = st.Transfer != nil
}

func (l *loop) endIntake() {
	if in := l.intake; in != nil {
		l.group.host.asking.leave(&in.asking)
		l.group.host.fetching.leave(&in.fetching)
		l.intake = nil
	}
}

// withholds reports whether a message from the replica waits for a turn.
func (l *loop) withholds(e *log.Envelope) bool {
	in := l.intake
	if in == nil || e.Message.Kind != log.KindCatchUp || in.asking.begun() {
		return false
	}
	if !in.fresh {
		in.questions, in.fresh = nil, true
	}
	if in.questions = append(in.questions, *e); in.asking == nil {
		in.asking = l.group.host.asking.enter(l.inbox.poke)
	}
	return true
}

// defers reports whether a message for the replica waits for a turn.
func (l *loop) defers(from log.Member, m *log.Message) bool {
	in := l.intake
	if in == nil {
		return false
	}
	switch host := l.group.host; {
	case m.Kind == log.KindDecided && in.asking.begun():
		in.asking.usedAt = time.Now()
	case m.Kind == log.KindChunk && in.fetching.begun():
		in.fetching.usedAt = time.Now()
	case (m.Kind == log.KindCaughtUp || m.Kind == log.KindOffer) && in.asking.begun():
		host.asking.leave(&in.asking)
	}
	if m.Kind != log.KindOffer || in.transfers || in.fetching.begun() {
		return false
	}
	if in.offer, in.offerBy = *m, from; in.fetching == nil {
		in.fetching = l.group.host.fetching.enter(l.inbox.poke)
	}
	return true
}

// beginTurns passes on what has waited for a turn that has come.
func (l *loop) beginTurns() {
	in := l.intake
	if in == nil {
		return
	}
	if in.fresh = false; in.asking.begin() {
		for i := range in.questions {
			l.network.transport.Send(in.questions[i].To, &in.questions[i].Message)
		}
		in.questions = nil
	}
	if in.fetching.begin() {
		l.replica.Receive(in.offerBy, &in.offer)
		in.offer = log.Message{}
	}
}

// endTurns gives up those that are of no more use. A node that sleeps could not see them run out.
func (l *loop) endTurns() {
	in := l.intake
	if in == nil {
		return
	}
	over := func(t *turn) bool {
		return t.begun() && (l.asleep || time.Since(t.usedAt) > turnTimeouts*l.cfg.FailureTimeout)
	}
	if over(in.asking) {
		l.group.host.asking.leave(&in.asking)
	}
	if over(in.fetching) || (in.fetching.begun() && !in.transfers) {
		l.group.host.fetching.leave(&in.fetching)
	}
}
