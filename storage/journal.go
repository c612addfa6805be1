package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unsafe"
)

// The journal is a file of fixed size: one block of header, then a ring of
// frames. A frame holds one write, or on a host the writes that share a sync. It
// starts on a block and fills whole blocks, so writing it cannot tear an earlier one.
const (
	journalMagic      = "HEARDJNL"
	blockSize         = 4096
	journalHeaderSize = preambleSize + 8 + 8 + checksumSize // the store's ID, the ring's size
	frameHeaderSize   = 8 + 8 + 4 + checksumSize + checksumSize
	maxRingSize       = 1 << 30
)

type journal struct {
	path string
	file file
	// id is drawn at random for each store. It ties the journal to its database,
	// and keeps users' data from passing for a frame.
	id     uint64
	ring   int64 // bytes
	shared bool  // it is a host's
}

// frame says where a write is in the journal.
type frame struct {
	sequence uint64
	// position counts the bytes that the ring has taken, over all its laps.
	position int64
	size     int  // of the header and the entries
	slots    span // covers its batches and decisions
	// entries are a copy in memory, so frames are read from the file only at the start.
	entries []byte
	sum     uint32 // of the entries
}

func (f frame) end() int64 { return f.position + int64(padded(f.size)) }

func (f frame) holdsWrite() bool { return f.size > frameHeaderSize }

func padded(size int) int { return (size + blockSize - 1) / blockSize * blockSize }

func (j *journal) offset(position int64) int64 { return blockSize + position%j.ring }

// maxFrame is a quarter of the ring, which keeps a frame from ever overwriting the one before it.
func (j *journal) maxFrame() int64 { return j.ring / 4 }

// place returns the first position from end on at which a frame fits in one piece.
func (j *journal) place(end int64, size int) int64 {
	if left := j.ring - end%j.ring; left < int64(size) {
		return end + left
	}
	return end
}

func (j *journal) header() []byte {
	version := uint32(firstVersion)
	if j.shared {
		version = sharedVersion
	}
	return seal(preamble(journalMagic, version), nil, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, j.id), uint64(j.ring)))
}

// fill writes a new journal. As every block exists from then on, a later sync
// has only data to write, and a full disk cannot fail it.
func (j *journal) fill() error {
	// Where writes go through the kernel's cache, small pieces keep it from holding
	// the file in large units, which it would have to go through for every frame.
	piece := make([]byte, 4*blockSize)
	copy(piece, j.header())
	for offset, size := int64(0), blockSize+j.ring; offset < size; offset += int64(len(piece)) {
		if _, err := j.file.WriteAt(piece[:min(int64(len(piece)), size-offset)], offset); err != nil {
			return err
		}
		clear(piece[:journalHeaderSize])
	}
	return j.file.Sync()
}

// open opens the file and reads its header. The caller closes the file if it is set.
func (j *journal) open(d disk, flag int) error {
	info, err := os.Stat(j.path)
	if err != nil {
		return err
	}
	if j.file, err = d.open(j.path, flag); err != nil {
		return err
	}
	return j.readHeader(info.Size())
}

// readHeader sets id, ring and shared, for a file of size bytes.
func (j *journal) readHeader(size int64) error {
	header, err := io.ReadAll(io.NewSectionReader(damageReader{j.file}, 0, journalHeaderSize))
	if err != nil {
		return err
	}
	j.shared = bytes.HasPrefix(header, preamble(journalMagic, sharedVersion))
	if err := checkPreamble(header, journalMagic); err != nil && !j.shared {
		return fmt.Errorf("%s: %w", j.path, err)
	}
	fields, err := unseal(nil, header[preambleSize:])
	if err != nil || len(header) != journalHeaderSize {
		return j.damaged("its header is wrong")
	}
	j.id, j.ring = binary.BigEndian.Uint64(fields), int64(binary.BigEndian.Uint64(fields[8:]))
	if j.ring <= 0 || j.ring > maxRingSize || j.ring%blockSize != 0 || size != blockSize+j.ring {
		return j.damaged("it has %d bytes and should have %d", size, blockSize+j.ring)
	}
	return nil
}

// checkFile fails if the file has been cut short or overwritten since it was opened, which would otherwise
// show only at the next start. It passes over a read that fails: most of the ring is out of use, and may rot.
func (j *journal) checkFile() error {
	block := alignedBuffer(blockSize)
	if _, err := j.file.ReadAt(block, j.ring); errors.Is(err, io.EOF) {
		return j.damaged("it has been cut short while in use")
	}
	if _, err := j.file.ReadAt(block, 0); err == nil && !bytes.HasPrefix(block, j.header()) {
		return j.damaged("its header has been overwritten while in use")
	}
	return nil
}

// alignedBuffer returns memory that begins on a block, as reads and writes past the kernel's cache need.
func alignedBuffer(size int) []byte {
	room := make([]byte, size+blockSize)
	return room[toBlock(room):][:size]
}

// toBlock returns how far b begins before the next block of memory.
func toBlock(b []byte) int { return int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) % blockSize) }

func (j *journal) damaged(format string, args ...any) error {
	return fmt.Errorf("%s: %w: %s", j.path, ErrDamaged, fmt.Sprintf(format, args...))
}

// headerSum covers the offset, so that a frame is valid only where it was written.
func (j *journal) headerSum(position int64, header []byte) uint32 {
	return checksum(nil, header[:frameHeaderSize-checksumSize]) ^ uint32(j.offset(position))
}

// write makes a frame durable. data is room for its header, then its entries.
func (j *journal) write(f frame, data []byte) error {
	binary.BigEndian.PutUint64(data, j.id)
	binary.BigEndian.PutUint64(data[8:], f.sequence)
	binary.BigEndian.PutUint32(data[16:], uint32(f.size))
	binary.BigEndian.PutUint32(data[20:], checksum(nil, data[frameHeaderSize:]))
	binary.BigEndian.PutUint32(data[24:], j.headerSum(f.position, data))
	data = slices.Grow(data, padded(f.size)-f.size)[:padded(f.size)]
	clear(data[f.size:])
	if _, err := j.file.WriteAt(data, j.offset(f.position)); err != nil {
		return err
	}
	return j.file.Sync()
}

// entriesSum returns the checksum of the entries that a frame's header gives.
func entriesSum(header []byte) uint32 { return binary.BigEndian.Uint32(header[20:]) }

// parseFrame reports whether data begins with the header of a frame at position.
func (j *journal) parseFrame(position int64, data []byte) (frame, bool) {
	if binary.BigEndian.Uint64(data) != j.id || binary.BigEndian.Uint32(data[24:]) != j.headerSum(position, data) {
		return frame{}, false
	}
	size := int64(binary.BigEndian.Uint32(data[16:]))
	f := frame{sequence: binary.BigEndian.Uint64(data[8:]), position: position, size: int(size), slots: allSlots, sum: entriesSum(data)}
	return f, size >= frameHeaderSize && position%j.ring+size <= j.ring
}

// read returns a frame's entries as the file has them.
func (j *journal) read(f frame) ([]byte, error) {
	buffer := make([]byte, f.size)
	if _, err := (damageReader{j.file}).ReadAt(buffer, j.offset(f.position)); errors.Is(err, io.EOF) {
		return nil, j.damaged("it ends before frame %d does", f.sequence)
	} else if err != nil {
		return nil, err
	}
	found, ok := j.parseFrame(f.position, buffer)
	entries := buffer[frameHeaderSize:]
	if !ok || found.sequence != f.sequence || found.sum != checksum(nil, entries) {
		return nil, j.damaged("frame %d at offset %d fails its checksum", f.sequence, j.offset(f.position))
	}
	return entries, nil
}

// overlay adds frames to c, in order. c refers to their entries afterwards.
func (j *journal) overlay(c changes, frames ...frame) error {
	for _, f := range frames {
		if checksum(nil, f.entries) != f.sum {
			return j.damaged("the copy of frame %d in memory fails its checksum", f.sequence)
		}
		if err := c.add(f.entries); err != nil {
			return fmt.Errorf("%s: frame %d: %w", j.path, f.sequence, err)
		}
	}
	return nil
}
