package explore

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// place is a node's position in ids.
type place uint8

const (
	a place = iota
	b
	c
	size = 3
)

var ids = []string{"a", "b", "c"}

func (p place) String() string { return ids[p] }

// hints are split: b prefers itself as the coordinator, and the others prefer a.
var hints = [size][]string{a: {"a", "b", "c"}, b: {"b", "a", "c"}, c: {"a", "b", "c"}}

var algorithm = algorithms.LastVoting()

func resolve(string) (rounds.Algorithm, error) { return algorithm, nil }

type inputKind uint8

const (
	start      inputKind = iota // after a crash, if the node runs
	hint                        // it gets the hints of from
	synced                      // the write in flight becomes durable
	receive                     // messages arrive from a peer
	disconnect                  // the connection from a peer closes
	tick
	propose // the command in text
	remove  // the member in text
	leave
)

// input is one event at one node.
type input struct {
	kind     inputKind
	at, from place
	text     string
	sender   log.Member
	messages []log.Message
}

// node plays the part of package rsm for one replica. Its state follows from its
// inputs alone, and all of it goes into its fingerprint.
type node struct {
	place    place
	replica  *log.Replica // nil before the first start, and once it has been removed
	store    storage.Memory
	unsynced *log.Write
	starts   uint64
	waiting  []log.Command // until the replica can propose them
	promised log.Promise   // the latest phase that it has announced, in any start

	step *step // nil between inputs
}

// step is what one input led to.
type step struct {
	// repeat says that the step is known already, so its notes and messages are not
	// needed. The replica gets the same calls all the same: even Status may fill a cache.
	repeat   bool
	sent     []input
	writes   bool // a write has begun
	facts    []fact
	heard    []heardRound
	violated *violation
}

// take gives the node an input. It returns an error if the replica asks for
// something that the explorer does not model.
func (n *node) take(in *input, repeat bool) (s *step, err error) {
	s = &step{repeat: repeat}
	n.step = s
	defer func() {
		if p := recover(); p != nil {
			n.replica, s.violated = nil, violate(assertion, "%s panics: %v", n.place, p)
		}
		n.step = nil
	}()
	if n.replica == nil && n.starts > 0 {
		return s, nil
	}
	promised := n.promised
	if err := n.handle(in); err != nil {
		s.violated = violate(assertion, "%s: %v", n.place, err)
		return s, nil
	}
	if err := n.flush(); err != nil {
		return nil, err
	}
	n.checkPromise(promised)
	return s, nil
}

func (n *node) handle(in *input) error {
	switch r := n.replica; in.kind {
	case start:
		return n.start()
	case hint:
		r.Hint(hints[in.from])
	case synced:
		if err := n.store.Write(n.unsynced); err != nil {
			return err
		}
		n.noteWrite(n.unsynced)
		n.unsynced = nil
		r.Written()
	case receive:
		for _, m := range in.messages {
			r.Receive(in.sender, &m)
		}
	case disconnect:
		r.Disconnected(in.from.String())
	case tick:
		r.Tick()
	case propose:
		n.waiting = append(n.waiting, log.Command{Data: []byte(in.text)})
	case remove:
		r.Request(log.Request{Kind: log.Remove, Name: in.text})
	case leave:
		r.Leave()
	}
	return nil
}

// start drops the node's memory and the write in flight, and opens its store.
func (n *node) start() error {
	if n.starts > 0 {
		n.noteCrash()
	}
	n.starts++
	n.replica, n.unsynced, n.waiting = nil, nil, nil
	stored, err := n.store.Load()
	if err != nil {
		return err
	}
	cfg := log.Config{
		ID: n.place.String(), Founders: ids, Algorithm: algorithm.Name(), Resolve: resolve,
		Incarnation: log.Incarnation(n.starts*size + uint64(n.place)), Observe: n.observe,
	}
	n.replica, err = log.New(cfg, stored, n.store.Decisions, func(commit log.Commit) error { n.noteCommit(commit); return nil })
	if err == nil {
		n.replica.Hint(hints[n.place])
	}
	return err
}

// flush carries out the replica's work until there is none. It goes on for two
// empty Outputs, as the replica keeps its last two, and what is left in them
// would tell equal states apart.
func (n *node) flush() error {
	for idle := 0; idle < 2 && n.replica != nil; idle++ {
		if len(n.waiting) > 0 && n.replica.CanPropose() {
			n.replica.Propose(n.waiting)
			n.waiting = nil
		}
		out := n.replica.Flush()
		if out.Err != nil {
			n.stop(out.Err)
			continue
		}
		if out.Changed || out.Write != nil || len(out.Messages)+len(out.Commits)+len(out.Loads)+len(out.Outcomes) > 0 {
			idle = -1
		}
		if err := n.carryOut(out); err != nil {
			return err
		}
	}
	return nil
}

func (n *node) carryOut(out *log.Output) error {
	if len(out.Chunks)+len(out.Discards) > 0 {
		return errSnapshot
	}
	for i := range out.Messages {
		n.noteMessage(&out.Messages[i].Message)
	}
	if out.Changed {
		n.noteConfiguration(n.replica.Status().Configuration)
	}
	if len(out.Messages) > 0 {
		n.send(n.replica.Claim().Member, out.Messages)
	}
	if out.Write != nil {
		n.unsynced, n.step.writes = out.Write, true
	}
	for _, commit := range out.Commits {
		if commit.Capture != nil || commit.Restore != nil {
			return errSnapshot
		}
		n.noteCommit(commit)
		n.replica.Applied(commit.Slot)
	}
	for _, l := range out.Loads {
		if l.Snapshot != nil {
			return errSnapshot
		}
		decisions, err := n.store.Decisions(l.From, l.Slots, l.Bytes)
		if err != nil {
			return fmt.Errorf("%s loads decisions: %w", n.place, err)
		}
		n.replica.Loaded(l, decisions, false)
	}
	return nil
}

var errSnapshot = errors.New("a replica uses a snapshot, which the explorer does not model")

func (n *node) stop(err error) {
	n.replica = nil
	if errors.Is(err, log.ErrRemoved) && !errors.Is(err, log.ErrRestart) {
		n.note(subject{kind: stopped, node: n.place}, "")
	} else {
		n.step.violated = violate(assertion, "%s stops: %v", n.place, err)
	}
}

// burst is the most messages from one Flush to one lane that travel one by one.
// Of a longer run, all between the first and the last travel together. Such runs
// come from the 63 no-ops that follow a change of members.
const burst = 8

func (n *node) send(self log.Member, envelopes []log.Envelope) {
	if n.step.repeat {
		return
	}
	all, count := make([]input, len(envelopes)), map[lane]int{}
	for i, e := range envelopes {
		all[i] = input{
			kind: receive, at: place(slices.Index(ids, e.To)), from: n.place,
			sender: self, messages: []log.Message{e.Message},
		}
		count[all[i].lane()]++
	}
	passed, second := map[lane]int{}, map[lane]int{}
	for _, in := range all {
		l := in.lane()
		if passed[l]++; passed[l] == 2 {
			second[l] = len(n.step.sent)
		}
		if count[l] > burst && passed[l] > 2 && passed[l] < count[l] {
			together := &n.step.sent[second[l]]
			together.messages = append(together.messages, in.messages...)
		} else {
			n.step.sent = append(n.step.sent, in)
		}
	}
}

// lane is a queue of events that keeps its order unless the search reorders it.
// Each direction of a link has two, as in the real transport: one for urgent
// messages and one for the others. The lane from a node to itself is its disk.
type lane struct {
	from, to place
	urgent   bool
}

func (in *input) lane() lane {
	return lane{in.from, in.at, in.kind == disconnect || (in.kind == receive && in.messages[0].Urgent())}
}
