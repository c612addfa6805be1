package explore

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// fact is something that a node has done or has claimed. Most properties come
// down to one rule: a run never gives one subject two values.
type fact struct {
	subject
	value string
}

// subject is what a fact is about. Each kind uses the fields that it names.
type subject struct {
	kind               factKind
	node               place
	epoch, slot, round uint64
	text               string
}

type factKind uint8

const (
	decided   factKind = iota // slot: the digest of its batch
	committed                 // slot: its commands and their indexes
	indexed                   // the command in text: its index
	said                      // node, slot, round: the message
	opened                    // node, epoch, and the phase in round: the start that opened it
	governed                  // slot: the epoch that it belongs to
	composed                  // epoch: its first slot and its members

	// These have no value.
	stored  // node has synced the batch of slot whose digest is in text
	stopped // node has stopped as a removed member
	crashed // node; text says whether the crash lost a vote or a promise
)

const (
	noOp     = "no-op"
	lostVote = "lost a vote"
)

// The steps of a LastVoting phase.
const (
	estimateStep = iota
	voteStep
	ackStep
	decisionStep
	phaseLength
)

func (n *node) note(s subject, value string) {
	if !n.step.repeat {
		n.step.facts = append(n.step.facts, fact{s, value})
	}
}

func valueName(v rounds.Value) string {
	if v == (rounds.Value{}) {
		return noOp
	}
	return v.String()
}

func numeral(n uint64) string { return strconv.FormatUint(n, 10) }

// heardRound is a round that an instance has ended on a message from a peer.
type heardRound struct{ slot, round uint64 }

// observe sees every decision of every instance, even one that a crash erases
// before it is committed.
func (n *node) observe(slot uint64, m *rounds.Machine, self rounds.Process, d *rounds.Driver) {
	w := watcher{n, slot, m, self}
	d.Observe = w.moved
}

// watcher follows one instance. It holds nothing that the replica does not, so
// a fingerprint loses nothing by not seeing into it.
type watcher struct {
	node    *node
	slot    uint64
	machine *rounds.Machine
	self    rounds.Process
}

func (w watcher) moved(t rounds.Transition) {
	if d := w.machine.Decision(t.After); d.Valid {
		w.node.note(subject{kind: decided, slot: w.slot}, valueName(d.Value))
	}
	for from, m := range t.Inbox {
		if rounds.Process(from) != w.self && !m.IsZero() {
			w.node.step.heard = append(w.node.step.heard, heardRound{w.slot, t.From})
			return
		}
	}
}

func (n *node) noteWrite(w *log.Write) {
	for _, batch := range w.Batches {
		n.note(subject{kind: stored, node: n.place, slot: batch.Slot, text: valueName(batch.Value)}, "")
	}
	for _, d := range w.Decisions {
		n.note(subject{kind: decided, slot: d.Slot}, valueName(d.Value))
	}
}

func (n *node) noteCommit(commit log.Commit) {
	var commands []string
	for _, bundle := range commit.Bundles {
		for index, command := range bundle.Commands() {
			n.note(subject{kind: indexed, text: string(command.Data)}, numeral(index))
			commands = append(commands, fmt.Sprintf("%q at index %d", command.Data, index))
		}
	}
	if commands == nil {
		commands = []string{noCommand}
	}
	n.note(subject{kind: committed, slot: commit.Slot}, strings.Join(commands, " and "))
}

const noCommand = "no command"

func (n *node) noteMessage(m *log.Message) {
	if m.Detour != nil && m.Detour.From.ID != n.place.String() {
		return // it only passes on what another has said
	}
	switch m.Kind {
	case log.KindPromise:
		n.notePromise(m)
	case log.KindPrepare:
		n.notePromise(m) // the coordinator's own
		n.note(subject{kind: opened, node: n.place, epoch: m.Epoch, round: m.Phase}, "start "+numeral(n.starts))
	case log.KindRound:
		n.note(subject{kind: said, node: n.place, slot: m.Slot, round: m.Round}, string(m.Body))
		n.noteEpoch(m.Slot, m.Epoch)
	}
}

func (n *node) notePromise(m *log.Message) {
	if m.Epoch > n.promised.Epoch || (m.Epoch == n.promised.Epoch && m.Phase > n.promised.Phase) {
		n.promised = log.Promise{Epoch: m.Epoch, Phase: m.Phase}
	}
}

func (n *node) noteConfiguration(conf log.Configuration) {
	if conf.Epoch == 0 || n.step.repeat {
		return
	}
	var members []string
	for _, p := range conf.Places {
		members = append(members, p.Member.ID)
	}
	n.note(subject{kind: composed, epoch: conf.Epoch}, fmt.Sprintf("%v from slot %d", members, conf.From))
	n.noteEpoch(conf.From, conf.Epoch)
	if conf.Epoch > 1 {
		n.noteEpoch(conf.From-1, conf.Epoch-1)
	}
}

func (n *node) noteEpoch(slot, epoch uint64) {
	n.note(subject{kind: governed, slot: slot}, "epoch "+numeral(epoch))
}

func (n *node) noteCrash() {
	s := subject{kind: crashed, node: n.place}
	if w := n.unsynced; w != nil && (w.Promise != nil || len(w.Votes) > 0) {
		s.text = lostVote
	}
	n.note(s, "")
}
