package adapter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/hashicorp/raft"
)

const (
	// maxTailEntry bounds one envelope in a tail.
	maxTailEntry = 1 << 30
	// maxTailBatch is how many bytes of a tail are enough to apply at once.
	maxTailBatch = 16 << 20
)

// Import is a raft node's data in the form of a snapshot. It carries the tail, which
// is the log after raft's last snapshot, and Restore applies that as raft would at a
// start. So it can be made without the FSM.
type Import struct {
	// Index and Term are those of raft's last log, of whatever type.
	Index, Term uint64
	// State is the Size bytes that Persist wrote, or nil if raft has no snapshot.
	State io.Reader
	Size  int64
	// Tail gives the logs after State, in order.
	Tail iter.Seq2[*raft.Log, error]
}

type tailHeader struct {
	Index  uint64 // zero ends the tail
	Length uint32 // of the envelope that follows
}

// WriteTo implements io.WriterTo. It reads State to its end, where a reader can report
// a wrong checksum.
func (im *Import) WriteTo(w io.Writer) (int64, error) {
	out := &sink{w: w}
	return out.finish(im.write(out))
}

func (im *Import) write(w io.Writer) error {
	if err := im.writeState(w); err != nil {
		return err
	}
	for l, err := range im.Tail {
		if err != nil {
			return err
		}
		if !ReachesFSM(l.Type) {
			continue
		}
		if size := len(l.Extensions) + len(l.Data); size > maxTailEntry-Overhead {
			return fmt.Errorf("the log at index %d has %d bytes, and the limit is %d", l.Index, size, maxTailEntry-Overhead)
		}
		e := envelopeOf(l, l.Term, ticket{})
		encoded := e.encode()
		if err := binary.Write(w, binary.BigEndian, tailHeader{l.Index, uint32(len(encoded))}); err != nil {
			return err
		}
		if _, err := w.Write(encoded); err != nil {
			return err
		}
	}
	return binary.Write(w, binary.BigEndian, tailHeader{})
}

func (im *Import) writeState(w io.Writer) error {
	at := position{Index: im.Index, Term: im.Term}
	if im.State == nil {
		return writeHeader(w, formTail, at)
	}
	if err := errors.Join(writeHeader(w, formStateAndTail, at), binary.Write(w, binary.BigEndian, im.Size)); err != nil {
		return err
	}
	n, err := io.Copy(w, im.State)
	if err == nil && n != im.Size {
		err = fmt.Errorf("raft's snapshot has %d bytes, and should have %d", n, im.Size)
	}
	return err
}

func (a *Adapter) restoreImport(r io.Reader, f form) error {
	if f == formTail {
		if a.used { // a raft.FSM cannot be emptied, and would get its commands twice
			return errors.New("the imported log must be applied to a new FSM; start this node again")
		}
		return a.applyTail(r)
	}
	var size int64
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return fmt.Errorf("the imported snapshot: %w", err)
	}
	state := io.LimitReader(r, size)
	if err := a.restoreState(state); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, state); err != nil { // an FSM need not read to the end
		return err
	}
	return a.applyTail(r)
}

func (a *Adapter) applyTail(r io.Reader) error {
	var batch []*raft.Log
	for size := 0; ; {
		l, err := readTailLog(r)
		if err != nil {
			return fmt.Errorf("the imported log: %w", err)
		}
		if l == nil {
			a.apply(batch)
			return nil
		}
		batch, size = append(batch, l), size+len(l.Data)+len(l.Extensions)
		if len(batch) == a.maxBatch || size >= maxTailBatch {
			a.apply(batch)
			batch, size = nil, 0
		}
	}
}

// readTailLog returns nil at the end of the tail.
func readTailLog(r io.Reader) (*raft.Log, error) {
	var h tailHeader
	if err := binary.Read(r, binary.BigEndian, &h); err != nil || h.Index == 0 {
		return nil, err
	}
	if h.Length > maxTailEntry {
		return nil, fmt.Errorf("index %d has the impossible length %d", h.Index, h.Length)
	}
	encoded := make([]byte, h.Length)
	if _, err := io.ReadFull(r, encoded); err != nil {
		return nil, err
	}
	e, err := decodeEnvelope(encoded)
	if err != nil {
		return nil, err
	}
	return e.log(h.Index, e.term), nil
}
