package rsm

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/heardof/heardof/log"
)

// A party is well below a bundle, so that whole ones fill that.
const partySeats, partyBytes = 256, log.BundleBytes / 8

// party is callers of Propose that came one after another, and are answered together. They share
// two lists and a channel: with thousands of callers, each piece of memory that one has to itself is a cache miss.
type party struct {
	// The waiting room's lock guards these until the party is taken from there.
	commands []log.Command    // by seat
	left     [partySeats]bool // the caller has given up, and taken its command along
	count    int              // of the others
	weight   int              // of their commands, toward the size of a bundle
	taken    bool

	// These are the applier's from then on, and the callers' once done is closed.
	next     *party    // in its bundle
	outcomes []outcome // by seat
	err      error     // unless nil, the outcome for all
	done     chan struct{}

	// present counts the callers that have not departed, and has the bit finished.
	present atomic.Uint32
}

const finished = 1 << 31

type outcome struct {
	result []byte
	err    error
}

// parties have no channel, which must not pass from one testing/synctest bubble to another.
var parties = sync.Pool{New: func() any { return new(party) }}

func newParty() *party {
	p := parties.Get().(*party)
	p.done = make(chan struct{})
	return p
}

// weightOf returns what a command counts toward the size of a bundle, with or without a key.
func weightOf(command []byte) int { return len(command) + len(log.Key{}) }

// await reports whether the party was finished before ctx ended.
func (p *party) await(ctx context.Context) bool {
	ended := ctx.Done()
	if ended == nil {
		<-p.done // much cheaper than a select
		return true
	}
	select {
	case <-p.done:
		return true
	case <-ended:
		return closed(p.done)
	}
}

// answer notes the outcome of the next command, and returns the party that has the one after it.
func (p *party) answer(o outcome) *party {
	for p.left[len(p.outcomes)] {
		p.outcomes = append(p.outcomes, outcome{})
	}
	p.outcomes = append(p.outcomes, o)
	if p.count--; p.count == 0 {
		return p.next
	}
	return p
}

func (p *party) outcome(seat int) outcome {
	if p.err != nil {
		return outcome{err: p.err}
	}
	return p.outcomes[seat]
}

// finish lets the callers have their outcomes, or else err. It reports whether any is present, in
// which case one of them will get true from depart. The party may then be in other use at once.
func (p *party) finish(err error) (awaited bool) {
	p.err = err
	close(p.done)
	return p.present.Or(finished) != 0
}

// depart is a caller's last use of a party that has been taken. It reports whether that was the last that finish waited for.
func (p *party) depart() bool {
	if p.present.Add(^uint32(0)) != finished {
		return false
	}
	clear(p.outcomes)
	*p = party{commands: p.commands[:0], outcomes: p.outcomes[:0]}
	parties.Put(p)
	return true
}
