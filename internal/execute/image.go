package execute

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/heardof/heardof/log"
)

// An image is the contents of a snapshot or a backup: a header, then for each
// key an imageKey and its result, then to the end whatever the FSM wrote.
// Numbers are big-endian. Whoever stores an image adds the checksum.
const imageVersion = 1

type imageHeader struct {
	Version uint32
	Keys    uint32
	Last    uint64
	Audit   log.Audit
}

type imageKey struct {
	Key    log.Key
	Length int32 // of the result, or -1 if that is not known
}

const imageBuffer = 64 << 10

// ErrAhead means that no image can be made until the log has caught up with the FSM.
var ErrAhead = errors.New("the FSM is ahead of the log")

// Image is a Machine at one moment. It may be written while the Machine goes on.
type Image struct {
	header imageHeader
	keys   []entry
	view   io.WriterTo
}

// Image calls the FSM's Snapshot. The caller must call Write once, which is
// where an FSM lets go of its view.
func (m *Machine) Image() (*Image, error) {
	if m.Ahead() {
		return nil, ErrAhead
	}
	view, err := m.fsm.Snapshot()
	if err != nil {
		return nil, fmt.Errorf("the FSM's Snapshot: %w", err)
	}
	im := &Image{header: imageHeader{imageVersion, uint32(len(m.keys.order)), m.last, m.audit}, view: view}
	im.keys = make([]entry, len(m.keys.order))
	for i, e := range m.keys.order {
		im.keys[i] = *e
	}
	if m.version != 0 { // an image does not say which version made its sum
		im.ForgetAudit()
	}
	return im, nil
}

// ForgetAudit keeps the results so far from being held against whoever restores the image.
func (im *Image) ForgetAudit() { restartAudit(&im.header.Audit) }

// restartAudit has a sum cover only the commands that are still to come.
func restartAudit(a *log.Audit) { a.Basis, a.Sum = a.Index, 0 }

// Write writes the image to w.
func (im *Image) Write(w io.Writer) error {
	// A bufio.Writer keeps its first error for Flush.
	b := bufio.NewWriterSize(w, imageBuffer)
	_ = binary.Write(b, binary.BigEndian, &im.header)
	for i := range im.keys {
		e, length := &im.keys[i], int32(-1)
		if e.known {
			length = int32(len(e.result))
		}
		_, _ = b.Write(binary.BigEndian.AppendUint32(append(b.AvailableBuffer(), e.key[:]...), uint32(length)))
		_, _ = b.Write(e.result)
	}
	if _, err := im.view.WriteTo(b); err != nil {
		return fmt.Errorf("the FSM's snapshot: %w", err)
	}
	return b.Flush()
}

// ImageIndex reads from the start of an image the index of its last command.
func ImageIndex(r io.Reader) (uint64, error) {
	h, err := readHeader(r)
	return h.Audit.Index, err
}

func readHeader(r io.Reader) (h imageHeader, err error) {
	switch err := binary.Read(r, binary.BigEndian, &h); {
	case err != nil:
		return h, fmt.Errorf("the header of the state: %w", err)
	case h.Version != imageVersion:
		return h, fmt.Errorf("the state has format version %d, and this release reads %d", h.Version, imageVersion)
	case h.Keys > KeyWindow:
		return h, fmt.Errorf("the state has %d idempotency keys, and the limit is %d", h.Keys, KeyWindow)
	}
	return h, nil
}

// Restore replaces the Machine with an image. It leaves alone an FSM that holds
// all of the image's commands already.
func (m *Machine) Restore(r io.Reader) error {
	b := bufio.NewReaderSize(r, imageBuffer)
	h, err := readHeader(b)
	if err != nil {
		return err
	}
	restored := m.keys.emptied()
	for range h.Keys {
		if err := restored.read(b); err != nil {
			return fmt.Errorf("the idempotency keys: %w", err)
		}
	}
	m.keys, m.last, m.audit = restored, h.Last, h.Audit
	if m.version != 0 {
		restartAudit(&m.audit)
	}
	if m.held >= h.Last && !m.distrusted {
		return nil
	}
	if err := m.fsm.Restore(b); err != nil {
		return fmt.Errorf("the FSM's Restore: %w", err)
	}
	m.held, m.distrusted = h.Last, false
	return nil
}

func (k *keys) read(r io.Reader) error {
	var stored imageKey
	if err := binary.Read(r, binary.BigEndian, &stored); err != nil {
		return err
	}
	e, fresh := k.enter(stored.Key)
	if !fresh || stored.Length < -1 || int(stored.Length) > ResultBytes-k.bytes {
		return errors.New("one is repeated, or its result has an impossible length")
	}
	if e.known = stored.Length >= 0; stored.Length <= 0 {
		return nil
	}
	e.result = make([]byte, stored.Length)
	k.bytes += len(e.result)
	_, err := io.ReadFull(r, e.result)
	return err
}
