package explore

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// narrate plays a move, and says what it was and what came of it.
func (cl *cluster) narrate(w *world, m move) (string, *violation, error) {
	line, err := cl.describeMove(w, m)
	if err != nil {
		return "", nil, err
	}
	known := len(cl.history.run)
	v, err := cl.play(w, m)
	var news []string
	for _, id := range cl.history.run[known:] {
		if text := describeFact(&cl.history.facts[id].fact); text != "" {
			news = append(news, text)
		}
	}
	if len(news) > 0 {
		line += "\n       so " + abridge(news, "; ")
	}
	return line, v, err
}

// abridge joins a list, and leaves out the middle of a long one.
func abridge(list []string, separator string) string {
	if len(list) > 6 {
		list = []string{list[0], fmt.Sprintf("%d more", len(list)-2), list[len(list)-1]}
	}
	return strings.Join(list, separator)
}

func (cl *cluster) describeMove(w *world, m move) (string, error) {
	switch m.kind {
	case act:
		return cl.actions[m.index].name, nil
	case release:
		return "released: " + cl.describeHold(w.holds[m.index]), nil
	}
	id := w.pending[m.index]
	in := &cl.inputs[id]
	if m.kind == holdBack {
		return "held back: " + cl.describeHold(holdOf(m.scope, id, in.lane)), nil
	}
	if in.kind != synced {
		return describeArrival(&in.input), nil
	}
	n, err := cl.revive(w.nodes[in.at])
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s syncs %s", in.at, describeWrite(n.unsynced)), nil
}

func (cl *cluster) describeHold(h hold) string {
	switch l := h.lane; {
	case h.scope == oneEvent:
		return describeArrival(&cl.inputs[h.event].input)
	case h.scope == wholeLink:
		return fmt.Sprintf("all between %s and %s", l.from, l.to)
	case l.from == l.to:
		return fmt.Sprintf("the disk of %s", l.to)
	case l.urgent:
		return fmt.Sprintf("the urgent lane %s → %s", l.from, l.to)
	default:
		return fmt.Sprintf("the bulk lane %s → %s", l.from, l.to)
	}
}

func describeArrival(in *input) string {
	parts := []string{"the connection closes"}
	if in.kind == receive {
		parts = nil
		for i := range in.messages {
			parts = append(parts, describeMessage(&in.messages[i]))
		}
	}
	return fmt.Sprintf("%s → %s: %s", in.from, in.at, abridge(parts, "; "))
}

func describeMessage(m *log.Message) string {
	text := kindNames[m.Kind]
	switch m.Kind {
	case log.KindBeat, log.KindFarBeat:
		text = fmt.Sprintf("heartbeat, phase %d", m.Beat.Phase)
		if !m.Beat.Led {
			text += ", no coordinator"
		}
	case log.KindPrepare:
		text = fmt.Sprintf("prepare phase %d", m.Phase)
	case log.KindPromise:
		text = fmt.Sprintf("promise phase %d, slots from %d are untouched", m.Phase, m.Slot)
	case log.KindRound:
		text = fmt.Sprintf("slot %d, %s", m.Slot, describeRound(m.Round, string(m.Body)))
	case log.KindBatch, log.KindFetch, log.KindDecided, log.KindCatchUp:
		text = fmt.Sprintf("slot %d, %s", m.Slot, text)
	}
	if text == "" {
		text = fmt.Sprintf("a message of kind %d", m.Kind)
	}
	if m.Value != (rounds.Value{}) {
		text += " " + m.Value.String()
	}
	for _, command := range []string{red, blue} {
		if bytes.Contains(m.Data, []byte(command)) {
			text += fmt.Sprintf(" %q", command)
		}
	}
	if m.Epoch > 1 {
		text += fmt.Sprintf(", epoch %d", m.Epoch)
	}
	if d := m.Detour; d != nil {
		text += fmt.Sprintf(" (on its way from %s to %s)", d.From.ID, d.To.ID)
	}
	return text
}

var kindNames = map[log.Kind]string{
	log.KindBatch: "batch", log.KindFetch: "request for batch", log.KindForward: "forwarded bundle", log.KindRelay: "bundle to pass on",
	log.KindCatchUp: "request for decisions", log.KindDecided: "known decision", log.KindCaughtUp: "end of the decisions",
	log.KindRoster: "roster", log.KindTakeOver: "take over", log.KindProbe: "probe", log.KindProbeReply: "reply to a probe",
	log.KindEcho: "echo", log.KindEchoReply: "reply to an echo",
}

// decode returns the absent message for a body that cannot be read.
func decode(body string) rounds.Message {
	if machine, err := algorithm.For(size); err == nil {
		if m, err := machine.Decode([]byte(body)); err == nil {
			return m
		}
	}
	return rounds.Message{}
}

func describeRound(round uint64, body string) string {
	value := "(unreadable)"
	if m := decode(body); !m.IsZero() {
		value = valueName(append(m.Values(), rounds.Value{})[0])
	}
	what := []string{estimateStep: "estimate " + value, voteStep: "proposal " + value, ackStep: "vote", decisionStep: "decision " + value}
	return fmt.Sprintf("%s in phase %d", what[round%phaseLength], round/phaseLength)
}

func describeWrite(w *log.Write) string {
	var parts []string
	if w.Promise != nil {
		parts = append(parts, fmt.Sprintf("its promise of phase %d", w.Promise.Phase))
	}
	for _, v := range w.Votes {
		parts = append(parts, fmt.Sprintf("its vote in slot %d", v.Slot))
	}
	for _, d := range w.Decisions {
		parts = append(parts, fmt.Sprintf("the decision of slot %d", d.Slot))
	}
	if parts == nil {
		return "what it knows of itself and its peers"
	}
	return abridge(parts, ", ")
}

// describeFact returns "" for a fact that the other lines of a trace show.
func describeFact(f *fact) string {
	switch {
	case f.kind == decided:
		return fmt.Sprintf("slot %d is decided as %s", f.slot, f.value)
	case f.kind == committed:
		return fmt.Sprintf("slot %d commits %s", f.slot, f.value)
	case f.kind == opened:
		return fmt.Sprintf("%s opens phase %d", f.node, f.round)
	case f.says(voteStep):
		return fmt.Sprintf("%s sends, for slot %d, %s", f.node, f.slot, describeRound(f.round, f.value))
	case f.kind == composed:
		return fmt.Sprintf("epoch %d has %s", f.epoch, f.value)
	case f.kind == stopped:
		return fmt.Sprintf("%s stops, as it has been removed", f.node)
	case f.kind == crashed && f.text == lostVote:
		return fmt.Sprintf("%s loses an unsynced vote or promise", f.node)
	default:
		return ""
	}
}
