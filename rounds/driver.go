package rounds

import "slices"

const (
	// maxEarly is how many rounds ahead a message may be and still wait for its round.
	maxEarly = 8
	// maxSent bounds the messages kept for peers that replay every round. A
	// peer further behind has to learn the decision instead.
	maxSent = 256
)

// Driver runs one process of one consensus instance on an asynchronous network,
// so that what happens is also a run of the Heard-Of model.
//
// Rounds are closed: a message counts in its own round only, once per sender.
// A round ends when the algorithm is Ready, never on a timeout. The caller
// passes messages to [Driver.Deliver], then calls [Driver.Advance] and carries
// out the result. Messages to the process itself take that same way.
type Driver struct {
	// Observe, if set, is told of every change of round.
	Observe func(Transition)

	machine *Machine
	self    Process
	round   uint64
	process process
	inbox   []Message
	early   []arrival
	spoken  bool       // this round's messages are in sent
	sent    []Outgoing // what a peer may still need
	wanted  uint64     // one more than the latest round heard of
	end     uint64     // coordinated: the first round past the joined phase

	// Most instances fit in here, and so cost one allocation.
	smallInbox [5]Message
	smallSent  [4]Outgoing
	firstValue [1]Value // that a record has named
}

type arrival struct {
	from    Process
	round   uint64
	message Message
}

// Outgoing is one message and the processes that it is for.
type Outgoing struct {
	Round   uint64
	To      Set
	Message Message
	// Encoded is the message's wire form.
	Encoded []byte
}

// Progress is the work that [Driver.Advance] leaves to its caller.
type Progress struct {
	// Record, unless nil, replaces the process's stored record. No message of
	// this or a later Progress may be delivered until it is durable.
	Record []byte
	// Values are named by Record. What they stand for must be durable with it.
	Values []Value
	// Sends are the new messages.
	Sends []Outgoing
}

// Transition is one move of a process from round From to round To.
type Transition struct {
	From, To      uint64
	Before, After State
	// Inbox holds, by sender, the messages that ended round From, or the one
	// that was adopted. It is nil if rounds were skipped, and is valid only
	// during the call.
	Inbox   []Message
	Adopted bool
}

// Start returns a driver for process self, proposing v. Under a coordinated
// algorithm only a coordinator proposes anything but the zero Value.
func (m *Machine) Start(self Process, v Value) *Driver {
	d := m.spec.start(v)
	d.machine, d.self = m, self
	d.inbox, d.sent = slices.Grow(d.smallInbox[:0], m.n)[:m.n], d.smallSent[:0]
	return d
}

// Round returns the round that the process is in.
func (d *Driver) Round() uint64 { return d.round }

// State returns the process's state at the start of its round.
func (d *Driver) State() State { return d.process.state() }

// Decision returns what the process has decided, if anything.
func (d *Driver) Decision() Option { return d.process.decision(d) }

// Values returns the values that the process's state names, leaving out the zero Value.
func (d *Driver) Values() []Value { return d.process.appendValues(nil) }

// Sent returns the messages to repeat when the instance makes no progress.
func (d *Driver) Sent() []Outgoing { return d.sent }

// Join lets a process of a coordinated algorithm take part in a phase, and
// leaves all earlier ones. It takes part in no phase that it has not joined.
//
// The caller keeps two rules, and in return most rounds need no Record. The
// phase number is durable before any message of the phase is delivered, and no
// earlier phase is joined afterwards. And after a restart, a process never
// again joins a phase that it was coordinating.
func (d *Driver) Join(phase uint64) {
	first := phase * d.machine.steps
	d.end = max(d.end, first+d.machine.steps)
	if first > d.round {
		d.forgetSent()
		d.skipTo(first)
	}
}

// Deliver hands the process a message that process from sent in a round.
func (d *Driver) Deliver(from Process, round uint64, m Message) {
	if round < d.round || (d.machine.traits.Coordinated && round >= d.end) {
		return
	}
	d.wanted = max(d.wanted, round+1)
	if round > d.round {
		switch d.machine.traits.Lag {
		case Replay:
			d.keepEarly(arrival{from, round, m})
			return
		case Skip:
			d.skipTo(round)
		case Adopt:
			clear(d.inbox)
			d.inbox[from] = m
			d.process.adopt(d, round, m)
			d.enter(round)
		}
	}
	if d.inbox[from].IsZero() {
		d.inbox[from] = m
	}
}

func (d *Driver) keepEarly(a arrival) {
	known := slices.ContainsFunc(d.early, func(b arrival) bool { return a.from == b.from && a.round == b.round })
	if !known && a.round-d.round <= maxEarly {
		d.early = append(d.early, a)
	}
}

// Advance runs as many rounds as the messages delivered so far allow.
func (d *Driver) Advance() Progress {
	var p Progress
	// A process whose rounds end with nothing heard would never stop by itself.
	for range maxEarly + d.machine.steps {
		if !d.active() {
			break
		}
		c := d.machine.Context(d.self, d.round)
		if !d.spoken {
			d.speak(c, &p)
		}
		if !d.process.ready(d, c) {
			break
		}
		d.process.update(d, c)
		d.enter(d.round + 1)
	}
	return p
}

// active reports whether the process takes part in its present round. One that
// has decided goes on only as far as a peer that has not, so an instance falls
// silent once all have decided.
func (d *Driver) active() bool {
	if d.machine.traits.Coordinated {
		return d.round < d.end
	}
	return d.round < d.wanted || !d.Decision().Valid
}

// speak adds the round's messages to p, with a record if they need one.
func (d *Driver) speak(c Context, p *Progress) {
	d.spoken = true
	before := len(d.sent)
	var last Outgoing // a message that the process may well repeat, to spare encoding it again
	if before > 0 {
		last = d.sent[before-1]
	}
	if before > 1 && last.Message == d.machine.empty {
		last = d.sent[before-2] // the one before an acknowledgement
	}
	for to := range Process(d.machine.n) {
		m := d.process.send(d, c, to, last.Message)
		switch {
		case m.IsZero():
			continue
		case m != last.Message:
			last.Message, last.Encoded = m, d.machine.Encode(m)
		case len(d.sent) > before:
			d.sent[len(d.sent)-1].To |= Set(0).With(to)
			continue
		}
		d.sent = append(d.sent, Outgoing{Round: d.round, To: Set(0).With(to), Message: m, Encoded: last.Encoded})
	}
	// Entries of sent are never overwritten, so p can share them.
	sends := slices.Clip(d.sent[before:])
	if len(sends) == 0 {
		return
	}
	if p.Sends == nil {
		p.Sends = sends
	} else {
		p.Sends = append(p.Sends, sends...)
	}
	if t := d.machine.traits; t.Lag != Replay && !t.Coordinated {
		d.sent = d.sent[before:] // the latest message alone brings a peer up to date
	}
	d.sent = d.sent[max(0, len(d.sent)-maxSent):]
	if d.mustRecord(c) {
		p.Record, p.Values = d.record(), d.appendNamed(p.Values, sends)
	}
}

// appendNamed adds the values that the state and some messages name.
func (d *Driver) appendNamed(values []Value, sends []Outgoing) []Value {
	if d.firstValue[0] == (Value{}) { // so no Progress has had any
		values = d.firstValue[:0]
	}
	values = d.process.appendValues(values)
	for _, s := range sends {
		values = s.Message.appendValues(values)
	}
	if len(values) == 0 {
		return nil
	}
	return values
}

func (d *Driver) forgetSent() { d.sent = d.sent[len(d.sent):] }

// mustRecord reports whether this round's messages need a write first.
//
// A restart must look like a pause, so in general they do. The rules of Join
// allow an exception for the first round of a phase and for its coordinator: a
// restart then looks like hearing nobody for the rest of the phase. That is a
// run of the algorithm provided the state it leads to is the one that the
// stored record leads to, and comparing the two is the whole test. A coordinator
// may also forget its proposal, as it proposes anew in a later phase.
func (d *Driver) mustRecord(c Context) bool {
	if !d.machine.traits.Coordinated {
		return true
	}
	first, coordinates := d.round%d.machine.steps == 0, c.Coordinator == d.self
	if (first || coordinates) && d.process.recoverable(d, coordinates) {
		return false
	}
	d.process.recorded(d, d.end)
	return true
}

func (d *Driver) skipTo(round uint64) {
	d.process.skip(d, round)
	d.enter(round)
}

// enter follows the process into a round, and takes in the messages that were waiting for it.
func (d *Driver) enter(round uint64) {
	d.round, d.spoken = round, false
	clear(d.inbox)
	d.early = slices.DeleteFunc(d.early, func(a arrival) bool {
		if a.round == d.round {
			d.inbox[a.from] = a.message
		}
		return a.round <= d.round
	})
}
