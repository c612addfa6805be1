package transport

import (
	"bufio"
	"fmt"
	"io"
	"slices"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// heads encodes and decodes the head of a frame on a standing lane.
var heads codec.Of[log.Message]

// frameReader turns a standing lane's bytes into messages.
type frameReader struct {
	in   *bufio.Reader
	lane lane
	// cluster is the sender's, from its handshake or its latest notice.
	cluster log.ClusterID

	// head is a copy, as reading the data overwrites the buffer, and nothing is
	// decoded before the checksum of both has been verified.
	head    []byte
	scratch []log.Message
	bodies  codec.Slab
	lists   bridge.Deliveries
}

func newFrameReader(r io.Reader, l lane, cluster log.ClusterID) *frameReader {
	return &frameReader{in: bufio.NewReaderSize(r, readBuffer), lane: l, cluster: cluster}
}

// next waits for one frame, and adds those that are already buffered in full.
// The result belongs to the caller, and is empty if there were only notices.
func (r *frameReader) next() ([]log.Message, error) {
	err := r.readFrame()
	for err == nil && len(r.scratch) < maxDelivery && r.buffered() {
		err = r.readFrame()
	}
	if err != nil {
		return nil, err
	}
	messages := r.lists.Clone(r.scratch)
	clear(r.scratch)
	r.scratch = r.scratch[:0]
	return messages, nil
}

// buffered reports whether a whole frame with a sound header is in the buffer.
func (r *frameReader) buffered() bool {
	if r.in.Buffered() < headerSize {
		return false
	}
	h, err := r.peekHeader()
	return err == nil && r.in.Buffered() >= headerSize+h.head+h.data
}

func (r *frameReader) peekHeader() (header, error) {
	b, err := r.in.Peek(headerSize)
	if err != nil {
		return header{}, err
	}
	return parseHeader(b, maxHead, r.lane.limits().data)
}

func (r *frameReader) readFrame() error {
	h, err := r.peekHeader()
	if err != nil {
		return err
	}
	r.head = slices.Grow(r.head[:0], headerSize+h.head)[:headerSize+h.head]
	if _, err := io.ReadFull(r.in, r.head); err != nil {
		return err
	}
	head := r.head[headerSize:]
	data, err := r.readData(h.data)
	if err != nil {
		return err
	}
	if err := h.verify(head, data); err != nil {
		return err
	}
	return r.decode(head, data)
}

func (r *frameReader) readData(size int) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	if size <= r.in.Buffered() {
		buffered, _ := r.in.Peek(size)
		data := r.bodies.Clone(buffered)
		_, err := r.in.Discard(size)
		return data, err
	}
	data := make([]byte, size)
	_, err := io.ReadFull(r.in, data)
	return data, err
}

func (r *frameReader) decode(head, data []byte) error {
	if len(head) == 0 {
		if len(data) != len(r.cluster) {
			return fmt.Errorf("%w: a notice of %d bytes", errBadFrame, len(data))
		}
		r.cluster = log.ClusterID(data)
		return nil
	}
	r.scratch = append(r.scratch, log.Message{})
	m := &r.scratch[len(r.scratch)-1]
	if err := heads.DecodeInto(head, m, &r.bodies); err != nil {
		return fmt.Errorf("%w: %w", errBadFrame, err)
	}
	m.Data = data
	return nil
}
