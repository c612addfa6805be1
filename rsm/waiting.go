package rsm

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// waitingRoom holds the commands that the log has not taken yet. They stay in
// their callers' memory, and a caller that gives up takes its command with it.
type waitingRoom struct {
	mu            sync.Mutex
	parties       []*party // oldest first; each has a caller
	count, weight int
	refusal       error // unless nil, why nobody may enter
	// owed counts the parties that have been answered but have not all woken yet,
	// and the jobs that are about to answer some.
	owed   atomic.Int64
	barred bool // for good
}

// enter gives a caller a seat. First says that nobody else waits.
func (w *waitingRoom) enter(cmd log.Command, limit int) (p *party, seat int, first bool, err error) {
	weight := weightOf(cmd.Data)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.refusal != nil {
		return nil, 0, false, w.refusal
	}
	if w.count >= limit {
		return nil, 0, false, fmt.Errorf("%w: the limit is %d", ErrOverloaded, limit)
	}
	if len(w.parties) > 0 {
		p = w.parties[len(w.parties)-1]
	}
	if p == nil || len(p.commands) == partySeats || p.weight+weight > partyBytes {
		p = newParty()
		w.parties = append(w.parties, p)
	}
	p.commands, p.count, p.weight = append(p.commands, cmd), p.count+1, p.weight+weight
	w.count, w.weight = w.count+1, w.weight+weight
	return p, len(p.commands) - 1, w.count == 1, nil
}

// leave reports whether a command was still waiting, and so will never be proposed.
// If so, its caller is done with p.
func (w *waitingRoom) leave(p *party, seat int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.taken {
		return false
	}
	weight := weightOf(p.commands[seat].Data)
	p.commands[seat], p.left[seat], p.count, p.weight = log.Command{}, true, p.count-1, p.weight-weight
	if w.count, w.weight = w.count-1, w.weight-weight; p.count == 0 {
		i := slices.Index(w.parties, p)
		w.parties = slices.Delete(w.parties, i, i+1)
	}
	return true
}

// cut removes the oldest party, and those after it that keep the weight within a limit. It returns them
// as a list, and appends their commands to another, unless that is nil. The caller holds the lock.
func (w *waitingRoom) cut(limit int, commands *[]log.Command) (first *party) {
	link, n := &first, 0
	for _, p := range w.parties {
		if limit -= p.weight; limit < 0 && n > 0 {
			break
		}
		for seat := range p.commands {
			if commands != nil && !p.left[seat] {
				*commands = append(*commands, p.commands[seat])
			}
		}
		clear(p.commands)
		p.taken = true
		p.present.Store(uint32(p.count))
		w.count, w.weight = w.count-p.count, w.weight-p.weight
		*link, link, n = p, &p.next, n+1
	}
	w.parties = slices.Delete(w.parties, 0, n)
	return first
}

func (w *waitingRoom) size() (count, weight int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.count, w.weight
}

// refuse turns away all who wait or come. A nil cause opens the room again,
// unless it is barred.
func (w *waitingRoom) refuse(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.barred {
		w.refusal = cause
	}
	if cause != nil {
		w.finish(w.cut(w.weight, nil), notApplied(cause))
	}
}

// bar turns away all who come from now on.
func (w *waitingRoom) bar(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusal, w.barred = cause, true
}

// finish lets a list of parties have their outcomes, or else err.
func (w *waitingRoom) finish(first *party, err error) {
	for p := first; p != nil; {
		next := p.next
		if w.owed.Add(1); !p.finish(err) {
			w.owed.Add(-1)
		}
		p = next
	}
}

// woke takes one off owed. After the last, the commands that were held for them may
// go, whether proposed or submitted, and a node that is closing may stop.
func (n *Node) woke() {
	w := &n.waiting
	if w.owed.Add(-1) != 0 {
		return
	}
	w.mu.Lock()
	awaited := w.count > 0 || w.barred
	w.mu.Unlock()
	if awaited || n.submissions.waiting() > 0 {
		n.inbox.poke()
	}
}
