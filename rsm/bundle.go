package rsm

import (
	"errors"
	"time"

	"github.com/heardof/heardof/log"
)

// bundle is the callers whose commands the log has taken together, and when. They are those of
// Propose or those of Submit. In the zero bundle nobody waits.
type bundle struct {
	first     *party
	submitted *submitted
	at        time.Time
	bytes     int // of its commands
}

// takeCommands bundles all that waits, as far as the log has room. Proposed and submitted
// commands go in bundles of their own, and neither kind waits longer than the other.
func (l *loop) takeCommands() {
	for {
		proposed, weight := l.waiting.size()
		groups := l.submissions.waiting()
		canPropose, canSubmit := proposed > 0 && l.replica.CanPropose(), groups > 0 && l.canSubmit()
		small := (!canPropose || weight < worthASync) && (!canSubmit || groups == 1)
		if (!canPropose && !canSubmit) || (small && l.pacer.holds(len(l.proposed), l.waiting.owed.Load() > 0)) {
			return
		}
		if l.unapplied.exceeded() || l.uncommitted.over() {
			return
		}
		// The log may have room for only one bundle, so the two kinds take turns at going first.
		if l.submitFirst = !l.submitFirst; l.submitFirst && canSubmit {
			l.bundleSubmissions()
			canSubmit, canPropose = false, canPropose && l.replica.CanPropose()
		}
		if canPropose {
			l.bundleProposals()
		}
		if canSubmit && l.canSubmit() {
			l.bundleSubmissions()
		}
	}
}

// canSubmit fails the submissions that wait, if the cluster cannot take them as it is.
func (l *loop) canSubmit() bool {
	can, err := l.replica.CanSubmit()
	if err != nil {
		l.submissions.fail(refused(err))
	}
	return can
}

// bundleProposals holds the lock while the commands are copied, as their callers may leave at any time.
func (l *loop) bundleProposals() {
	w := &l.waiting
	w.mu.Lock()
	defer w.mu.Unlock()
	if first := w.cut(log.BundleBytes, &l.commands); first != nil {
		l.sent(l.replica.Propose(l.commands), bundle{first: first})
	}
}

func (l *loop) bundleSubmissions() {
	var g *submitted
	if g, l.commands = l.submissions.take(l.commands); g == nil {
		return
	}
	if len(l.commands) > 0 {
		l.sent(l.replica.Submit(l.commands), bundle{submitted: g})
	} else {
		g.finish(nil)
	}
	l.submissions.recycle(g)
}

// sent notes a bundle that the log has made of the loop's commands.
func (l *loop) sent(number uint64, b bundle) {
	for i := range l.commands {
		b.bytes += len(l.commands[i].Data)
	}
	l.uncommitted.add(b.bytes)
	b.at = time.Now()
	l.proposed[number], l.pacer.sentAt = b, b.at
	clear(l.commands)
	l.commands = l.commands[:0]
}

// settleBundle returns a bundle that has committed or is lost, and forgets it.
func (l *loop) settleBundle(number uint64) bundle {
	b := l.proposed[number]
	delete(l.proposed, number)
	l.uncommitted.add(-b.bytes)
	return b
}

// commandsWait reports whether any have yet to be taken.
func (n *Node) commandsWait() bool {
	proposed, _ := n.waiting.size()
	return proposed > 0 || n.submissions.waiting() > 0
}

// refuseCommands turns away all that wait or come. A nil cause lets them in again, unless they are barred.
func (n *Node) refuseCommands(cause error) {
	n.waiting.refuse(cause)
	n.submissions.refuse(cause)
}

// barCommands turns away all that come from now on, for good.
func (n *Node) barCommands(cause error) {
	n.waiting.bar(cause)
	n.submissions.bar(cause)
}

// answer leaves the outcome of the next command with its caller, and returns the rest of the bundle.
func (b bundle) answer(position int, index uint64, result []byte, err error) bundle {
	switch {
	case err == nil:
	case errors.Is(err, ErrResultLost):
		err = errLost
	case errors.Is(err, ErrFenced):
		err = notApplied(err)
	default: // a term that the cluster has not given out
		err = notApplied(refused(err))
	}
	if b.submitted == nil {
		return bundle{first: b.first.answer(outcome{result, err})}
	}
	if p := b.submitted.sent[position]; err == nil {
		p.result = Result{index, result}
	} else {
		p.err = err
	}
	return b
}

// finishBundle lets a bundle's callers have their results, or else err.
func (n *Node) finishBundle(b bundle, err error) {
	if b.submitted != nil {
		b.submitted.finish(err)
	} else {
		n.waiting.finish(b.first, err)
	}
}
