package adapter

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/storage"
)

const (
	envelopeMagic   = "\x89HORAFT"
	envelopeVersion = 1
	// Overhead is what an envelope adds to the lengths of Data and Extensions.
	Overhead = len(envelopeMagic) + 1 + 1 + 8 + 8 + 4 + 16 + 4
)

// envelope is a raft.Log as a command. The proposer fixes all of it, the time too,
// so every replica reads the same. docs/formats.md has the layout.
type envelope struct {
	kind raft.LogType
	// term is the proposer's fence in a command, and raft's own term in an imported log.
	term             uint64
	appendedAt       time.Time
	ticket           ticket
	extensions, data []byte
}

func envelopeOf(l *raft.Log, term uint64, t ticket) envelope {
	return envelope{kind: l.Type, term: term, appendedAt: l.AppendedAt, ticket: t, extensions: l.Extensions, data: l.Data}
}

func (e *envelope) log(index, term uint64) *raft.Log {
	return &raft.Log{Index: index, Term: term, Type: e.kind, Data: e.data, Extensions: e.extensions, AppendedAt: e.appendedAt}
}

func (e *envelope) encode() []byte {
	b := make([]byte, 0, Overhead+len(e.extensions)+len(e.data))
	b = append(append(b, envelopeMagic...), envelopeVersion, byte(e.kind))
	b = binary.BigEndian.AppendUint64(b, e.term)
	b = binary.BigEndian.AppendUint64(b, uint64(e.appendedAt.Unix()))
	b = binary.BigEndian.AppendUint32(b, uint32(e.appendedAt.Nanosecond()))
	b = binary.BigEndian.AppendUint64(b, e.ticket.origin)
	b = binary.BigEndian.AppendUint64(b, e.ticket.number)
	b = binary.BigEndian.AppendUint32(b, uint32(len(e.extensions)))
	return append(append(b, e.extensions...), e.data...)
}

// decodeEnvelope returns an envelope that shares cmd's memory. What is not an
// envelope was proposed directly through the node, and is taken as the Data of a
// command: its proposer is told that it was applied, so it must not be dropped.
func decodeEnvelope(cmd []byte) (envelope, error) {
	bare := envelope{kind: raft.LogCommand, data: nilIfEmpty(cmd)}
	b, ok := bytes.CutPrefix(cmd, []byte(envelopeMagic))
	switch {
	case ok && len(b) > 0 && b[0] > envelopeVersion:
		return envelope{}, newer("envelope", b[0], envelopeVersion)
	case !ok || len(cmd) < Overhead || b[0] != envelopeVersion:
		return bare, nil
	}
	rest, extensions := cmd[Overhead:], binary.BigEndian.Uint32(b[38:])
	if uint64(extensions) > uint64(len(rest)) {
		return bare, nil
	}
	return envelope{
		kind: raft.LogType(b[1]),
		term: binary.BigEndian.Uint64(b[2:]),
		// In UTC, as an FSM may store the time, and replicas may be in different zones.
		appendedAt: time.Unix(int64(binary.BigEndian.Uint64(b[10:])), int64(binary.BigEndian.Uint32(b[18:]))).UTC(),
		ticket:     ticket{binary.BigEndian.Uint64(b[22:]), binary.BigEndian.Uint64(b[30:])},
		extensions: nilIfEmpty(rest[:extensions:extensions]),
		data:       nilIfEmpty(rest[extensions:]),
	}, nil
}

func nilIfEmpty(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}

func newer(what string, got, known byte) error {
	return fmt.Errorf("%w: the %s has version %d, and this release of raftcompat reads up to %d", storage.ErrNewerFormat, what, got, known)
}
