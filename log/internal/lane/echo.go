package lane

// An unanswered echo is sent again after repeatTicks, and then ever more seldom,
// since on a slow lane the repeats only queue up.
const repeatTicks, lastRepeatTicks = 4, 32

// Echo sends numbered, empty messages to one peer and back on the bulk lanes.
// Lanes keep their order. So when an echo returns, the peer has had all that was
// sent before it, and its answers to those have come, unless they are lost.
type Echo struct {
	sent      uint64
	due, wait uint64 // of its next repeat, in ticks
	wanted    uint64 // somebody waits for this one
	returned  uint64
	owed      Ticket // the peer's, to be sent back
}

// Ticket names an echo. Session is its sender's, so that no later start takes it for its own.
type Ticket struct{ Session, Number uint64 }

// Due returns the number of the echo to send now, or zero.
func (e *Echo) Due(now uint64) uint64 {
	switch {
	case e.wanted > e.sent:
		e.wait = repeatTicks
	case e.wanted <= e.returned || now < e.due:
		return 0
	default:
		e.wait = min(2*e.wait, lastRepeatTicks)
	}
	e.sent, e.due = e.wanted, now+e.wait
	return e.sent
}

// Returned notes that an echo has come back.
func (e *Echo) Returned(number uint64) { e.returned = max(e.returned, min(number, e.sent)) }

// Owe notes an echo of the peer's. Only the latest needs an answer.
func (e *Echo) Owe(t Ticket) {
	if t.Session != e.owed.Session || t.Number > e.owed.Number {
		e.owed = t
	}
}

// Pay returns the echo to send back, if there is one.
func (e *Echo) Pay() (t Ticket, owed bool) {
	t, e.owed = e.owed, Ticket{}
	return t, t.Number != 0
}

// Fence is one wait for an echo. The zero Fence has not begun.
type Fence struct {
	echo   *Echo
	number uint64
}

// Passed reports whether an echo that was sent after the first call has
// returned. A call with another peer's Echo begins anew. A nil Echo stands for a
// peer from which none can return, so there is nothing to wait for.
func (f *Fence) Passed(e *Echo) bool {
	if e == nil {
		return true
	}
	if f.echo != e {
		e.wanted = e.sent + 1
		*f = Fence{e, e.wanted}
	}
	return e.returned >= f.number
}
