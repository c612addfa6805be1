package rsm

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// ReadWithin calls fn on a state that holds every command which had been applied
// anywhere maxAge before the call. If the state is known to be that young, it asks
// nobody. Otherwise it does as [Node.Read], whose rules for fn and errors it shares.
// With a maxAge of zero or less it is Read.
//
// A state is as young as the start of the last Read that completed on this node,
// including those that ReadWithin made. So steady calls cost about one round trip
// in each maxAge, and go on for up to maxAge after the quorum is lost. They may miss
// a write that has just been acknowledged; [Node.ReadAfter] does not.
//
// Only this node's clocks are used. Go's monotonic clock stands still while Linux or
// macOS is suspended, so the age is the greater of what it and the wall clock say. A
// pause that both miss, as of a virtual machine whose clock is corrected only later,
// adds to the age unnoticed.
func (n *Node) ReadWithin(ctx context.Context, maxAge time.Duration, fn func()) error {
	if err := cmp.Or(ctx.Err(), n.refusal()); err != nil {
		return err
	}
	young := func() bool {
		asOf := n.machine.asOf.Load()
		return asOf != nil && asOf.age() < maxAge
	}
	if young() {
		if err := n.readIf(ctx, young, fn); !errors.Is(err, errReadAgain) {
			return err
		}
	}
	return n.Read(ctx, fn)
}

// moment is a reading of both of the machine's clocks.
type moment struct {
	monotonic time.Time
	wall      int64 // in Unix nanoseconds
}

func thisMoment() moment {
	now := time.Now()
	return moment{now, now.UnixNano()}
}

// age errs on the high side if the wall clock has been set forward, which costs one Read.
func (m *moment) age() time.Duration {
	now := thisMoment()
	return max(now.monotonic.Sub(m.monotonic), time.Duration(now.wall-m.wall))
}
